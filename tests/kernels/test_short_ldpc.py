"""The 16-bit LDPC kernel, held to float decoding by its messages and its frame errors."""

import pytest
import torch

import ncma_torch as nt
from ncma_torch.coding.ldpc_code import _plain_places
from ncma_torch.coding.ldpc_graph import lifted_graph
from ncma_torch.kernels.ldpc import ldpc_bits, ldpc_extrinsic, placed


def received(code, frames, k, sigma, generator):
    bits = torch.randint(2, (frames, k), dtype=torch.uint8, generator=generator)
    sent = 1 - 2.0 * code.encode(bits)
    return bits, 2 * (sent + sigma * torch.randn(sent.shape, generator=generator)) / sigma**2


def assert_as_good_as_floats(code, bits, llr):
    short, wide = code.decode(llr), code.posterior(llr) < 0
    wrong, usual = ((found != bits).any(1).sum() for found in (short, wide))
    assert 0 < usual < 0.8 * len(bits)
    assert wrong <= 1.1 * usual + 2
    assert (short != bits).sum() <= 1.2 * (wide != bits).sum()


@pytest.mark.parametrize(
    ("rate", "k", "sigma", "frames"),
    [
        (None, 512, 0.91, 300),
        ("1/3", 40, 1.1, 500),
        ("8/9", 512, 0.48, 300),
        ("3/4", 2000, 0.63, 50),
    ],
)
def test_frame_errors(rate, k, sigma, frames, native_backend, generator):
    code = nt.LdpcCode(rate=rate)
    assert_as_good_as_floats(code, *received(code, frames, k, sigma, generator))


@pytest.mark.parametrize(
    ("share", "factor", "sigma"),
    [(1, 1e-20, 0.87), (1, 1e20, 0.87), (0.05, 1e9, 0.45), (0.2, 1e-3, 0.72), (0.66, 0.03, 0.52)],
)
def test_uneven_and_misscaled_llrs(share, factor, sigma, generator):
    code = nt.LdpcCode()
    bits, llr = received(code, 200, 512, sigma, generator)
    some = torch.rand(llr.shape, generator=generator) < share
    assert_as_good_as_floats(code, bits, torch.where(some, factor * llr, llr))


@pytest.mark.parametrize("scale", [2.0**-120, 2.0**-130, 2.0**-140, 2.0**-149])
def test_subnormal_llrs_decode_as_faint_ones_do(scale, native_backend, generator):
    code, k = nt.LdpcCode(), 512
    bits, llr = received(code, 20, k, 0.7, generator)
    llr = llr.round()  # Whole numbers stay exact at the least of these scales.
    assert torch.equal(code.decode(llr * scale), bits)
    places, wanted = _plain_places(code, llr.shape[1], llr.device), torch.ones(20, 1) > 0
    found, faint = (code._placed_extrinsic(k, llr * s, places, wanted) for s in (scale, 2.0**-60))
    expected = faint.double() * (scale * 2.0**60)
    assert (found - expected).norm() <= 0.2 * expected.norm()


@pytest.mark.parametrize("size", [1, 10, torch.inf])
def test_erasures(size, generator):
    """Min-sum's messages shrink along each chain of erasures, although it makes progress."""
    code = nt.LdpcCode()
    bits = torch.randint(2, (200, 512), dtype=torch.uint8, generator=generator)
    llr = size * (1 - 2.0 * code.encode(bits))
    llr[torch.rand(llr.shape, generator=generator) < 0.43] = 0
    assert_as_good_as_floats(code, bits, llr)


@pytest.mark.parametrize(("k", "n"), [(40, 95), (512, 1056), (712, 1438), (1000, 1125)])
@pytest.mark.parametrize(("iterations", "retries"), [(2, 0), (1, 2)])
def test_messages_through_places(k, n, iterations, retries, native_backend, generator):
    """The twin takes the rows in the kernel's order. Noise never stops early."""
    z, _, rows = lifted_graph(k, n)
    size = len(rows[0]) * z
    llr = 8 * torch.randn(3, 2 * size, generator=generator)
    places = torch.randperm(2 * size, generator=generator).view(2, size).int()
    places = torch.where(torch.rand(2, size, generator=generator) < 0.5, ~places, places)
    places[:, :z] = places[:, k : k + -k % z] = 2 * size
    wanted = torch.tensor([[True, True], [False, True], [False, False]])
    given, rules = (llr, places, wanted, k, z), (0.75, iterations, retries, 0.0)
    ours = *given, [shift for row in rows for shift in row], *rules
    twins = *given, [shift for row in rows[::-1] for shift in row], *rules
    found, expected = ldpc_extrinsic(*ours), placed.ldpc_extrinsic(*twins)
    assert (found - expected).norm() < 0.25 * expected.norm()
    assert not found[2].any()
    bits = ldpc_bits(*ours)
    assert (bits != placed.ldpc_bits(*twins))[wanted].float().mean() < 0.06
    assert not bits[~wanted].any()


def test_a_frame_does_not_depend_on_its_batch(native_backend, generator):
    code = nt.LdpcCode()
    llr = received(code, 40, 104, 1.0, generator)[1]
    assert torch.equal(code.decode(llr.flip(0)).flip(0), code.decode(llr))


def test_places_beyond_the_slot_are_refused(native_backend):
    places, wanted = torch.full((1, 4), ~5, dtype=torch.int32), torch.ones(1, 1, dtype=torch.bool)
    with pytest.raises(ValueError, match="places is out of range"):
        ldpc_bits(torch.ones(1, 4), places, wanted, 2, 2, [0, 1], 0.75, 1, 0, 0.0)
