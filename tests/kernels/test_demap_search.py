"""The search that serves many streams, against the twin in double precision."""

import pytest
import torch

import ncma_torch as nt
from ncma_torch.kernels.demap import demap, demap_observed, observed, reference

BOTH_METHODS = pytest.mark.parametrize("exact", [False, True], ids=["max-log", "exact"])
MIXES = ["split-qpsk,16qam,bpsk", "bpsk,64qam", "16qam,16qam", "bpsk,qpsk,qpsk,bpsk,bpsk"]
MIXES += ["bpsk," * 6 + "bpsk"]


def problem(name, antennas, generator, priors=()):
    """Two slots. The second has no use for its priors."""
    scheme, shape = nt.Scheme.named(name), (2, 1, 19, antennas)
    return {
        "y": torch.randn(shape, dtype=torch.complex64, generator=generator),
        "h": torch.randn(*shape, len(scheme.users), dtype=torch.complex64, generator=generator),
        "noise_var": 0.1 + torch.rand(shape, generator=generator),
        "points": nt.scheme_points(scheme),
        "prior": 3 * torch.randn(2, len(priors), *shape[1:3], generator=generator),
        "prior_equations": torch.tensor([priors, [0] * len(priors)], dtype=torch.int64),
        "user_streams": list(scheme.user_streams),
        "equations": list(scheme.equations),
    }


def check(arguments, exact, tolerance=2e-4):
    double = {"y": torch.cdouble, "h": torch.cdouble, "points": torch.cdouble}
    double |= {"noise_var": torch.double, "prior": torch.double}
    precise = arguments | {name: arguments[name].to(kind) for name, kind in double.items()}
    found, wanted = (
        llr.float().clamp(-1e20, 1e20)
        for llr in (demap(**arguments, exact=exact), reference.demap(**precise, exact=exact))
    )
    torch.testing.assert_close(found, wanted, rtol=1e-4, atol=tolerance, equal_nan=True)


@BOTH_METHODS
@pytest.mark.parametrize("name", MIXES)
def test_any_antennas_equations_and_points(native_backend, exact, name, generator):
    for antennas in 1, 2, 8:
        arguments = problem(name, antennas, generator)
        check(arguments, exact)
        check(arguments | {"equations": [127, 6, 1, 6, 90, 64, 24]}, exact)
        check(arguments | {"points": arguments["points"] * (0.6 + 0.8j)}, exact)


@BOTH_METHODS
@pytest.mark.parametrize("name", MIXES)
@pytest.mark.parametrize("priors", [[1, 2, 4, 8, 16, 32, 64], [65, 12, 3], [127, 24, 66]])
def test_priors_and_known_bits(native_backend, exact, name, priors, generator):
    arguments = problem(name, 2, generator, priors)
    check(arguments, exact)
    arguments["prior"][:, ::2] *= torch.inf
    check(arguments, exact)
    arguments["prior"].abs_()  # All lanes then rule out the same branches.
    check(arguments, exact)


@BOTH_METHODS
@pytest.mark.parametrize("antennas", [1, 3])
def test_silent_equal_and_spoilt_users(native_backend, exact, antennas, generator):
    arguments = problem(MIXES[0], antennas, generator)
    h = arguments["h"][0, 0]
    h[0], h[1, :, 1], h[2, :, 0], h[3, :, 0], h[4, 0] = 0, 0, 0, h[3, :, 1], 0
    h[5, -1, 0] = h[6, -1, 1] = h[7, 0, 2] = arguments["y"][0, 0, 8, -1] = torch.nan
    check(arguments, exact)


@BOTH_METHODS
@pytest.mark.parametrize("strong", [0, 1])
def test_a_user_60_db_stronger_leaves_the_others_precise(native_backend, exact, strong, generator):
    arguments = problem(MIXES[0], 3, generator)
    arguments["h"][..., strong] *= 1000
    arguments["y"] += arguments["h"] @ arguments["points"][[1, 9, 20]]
    check(arguments, exact, tolerance=0.02)


@pytest.mark.parametrize(
    "name", ["16qam,16qam,split-qpsk,split-qpsk", "64qam,64qam", "16qam,64qam", "64qam"]
)
def test_large_constellations(native_backend, name, generator):
    arguments = problem(name, 4, generator, [4, 32])
    streams = sum(arguments["user_streams"])
    within = [2, 5 << min(streams - 3, 6)]  # An XOR of two streams of one user.
    for equations in arguments["equations"][::9], [1, 1 << streams - 1], within:
        check(arguments | {"equations": equations}, exact=False)


@BOTH_METHODS
@pytest.mark.parametrize("name", ["qpsk", "bpsk,bpsk", "sr-ncma", MIXES[0]])
def test_the_kernels_whiten_as_they_read(native_backend, exact, name, generator):
    y, h, noise, *question = problem(name, 2, generator, [1]).values()
    level = torch.rand(2, h.shape[-1], generator=generator) * torch.tensor([[0], [0.1]])
    rest = torch.ones(2, 1, 1, 2)
    rest[1, ..., 1] = 3
    for colour in (
        (1 - level, 0 * level, rest**0),
        (level**0, level, rest**0),
        (level**0, 0 * level, rest),
    ):
        arguments = y, h, noise, None, *colour, *question, exact
        found, wanted = demap_observed(*arguments), observed.demap_observed(*arguments)
        torch.testing.assert_close(found, wanted, rtol=1e-4, atol=2e-4)
        plain = demap(y, h, noise, *question, exact)
        assert torch.equal(found[0], plain[0])
        assert (found[1] - plain[1]).abs().max() > 0.01
