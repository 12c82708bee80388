"""The demapping operator on every back end, against a sum over all joint points in numpy."""

import numpy as np
import pytest
import torch
from scipy.special import logsumexp

from ncma_torch.errors import InputError
from ncma_torch.kernels.demap import demap, reference

BOTH_METHODS = pytest.mark.parametrize("exact", [False, True], ids=["max-log", "exact"])
SR_NCMA = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]


def problem(
    shape=(2, 3, 21, 2), streams=(1, 1, 2), h_shape=None, noise_shape=None, rows=0, equations=None
):
    """The operator's arguments, all but ``exact``."""
    generator = torch.Generator().manual_seed(1)

    def normal(*size, dtype=torch.complex64):
        return torch.randn(size, dtype=dtype, generator=generator)

    count = 1 << sum(streams)
    return {
        "y": normal(*shape),
        "h": normal(*(h_shape or shape), len(streams)),
        "noise_var": 0.3 + torch.rand(noise_shape or shape, generator=generator),
        "points": normal(sum(1 << s for s in streams)),
        "prior": 3 * normal(shape[0], rows, *shape[1:3], dtype=torch.float32),
        "prior_equations": torch.randint(count, (shape[0], rows), generator=generator),
        "user_streams": list(streams),
        "equations": equations or list(range(1, count))[-15:],
    }


def brute_force(y, h, noise_var, points, prior, prior_equations, user_streams, equations, exact):
    y, h, points = (value.numpy(force=True).astype(complex) for value in (y, h, points))
    numbers = range(1 << sum(user_streams))
    scores = []
    for number in numbers:
        sent, rest, offset = [], number, 0
        for streams in user_streams:
            rest, label = divmod(rest, 1 << streams)
            sent.append(points[offset + label])
            offset += 1 << streams
        score = -(abs(y - h @ np.array(sent)) ** 2 / noise_var.numpy()).sum(-1)
        for (slot, row), mask in np.ndenumerate(prior_equations.numpy()):
            score[slot] -= (int(mask) & number).bit_count() % 2 * prior[slot, row].numpy()
        scores.append(score)
    scores, total = np.array(scores), logsumexp if exact else np.max
    odd = np.array([[(mask & n).bit_count() % 2 == 1 for n in numbers] for mask in equations])
    return torch.tensor(np.stack([total(scores[~o], 0) - total(scores[o], 0) for o in odd], 1))


def check(arguments, exact, tolerance=2e-4):
    llr = demap(**arguments, exact=exact)
    assert llr.dtype == torch.float32
    assert llr.is_contiguous()
    for wanted in brute_force(**arguments, exact=exact), reference.demap(**arguments, exact=exact):
        torch.testing.assert_close(llr, wanted.float(), rtol=1e-4, atol=tolerance)


@BOTH_METHODS
@pytest.mark.parametrize(
    "streams", [(1,), (4,), (1, 1), (1, 1, 1), (1, 1, 2), (2, 1, 1), (2, 2), (1, 2, 2), (2, 2, 2)]
)
def test_any_mix_of_users(backend, exact, streams):
    for antennas in 1, 2, 3:
        check(problem((2, 2, 19, antennas), streams), exact)


@BOTH_METHODS
def test_any_number_of_subcarriers(backend, exact):
    for width in 1, 3, 4, 7, 8, 9, 15, 16, 17, 47, 48, 49, 100:
        check(problem((2, 2, width, 2), equations=SR_NCMA), exact)


@pytest.mark.parametrize("h_axes", [(2, 1, 48, 2), (2, 3, 1, 2), (1, 3, 48, 1), (1, 1, 1, 1)])
@pytest.mark.parametrize("noise_axes", [(1, 1, 1, 1), (2, 1, 1, 2), (2, 1, 48, 2), (1, 3, 48, 1)])
def test_channel_and_noise_broadcast(backend, h_axes, noise_axes):
    check(problem((2, 3, 48, 2), h_shape=h_axes, noise_shape=noise_axes), exact=False)


def test_frames_of_many_symbols(backend):
    check(problem((2, 70, 52, 2), h_shape=(2, 1, 52, 2), equations=SR_NCMA), exact=False)


def test_equations_in_any_order_and_repeated(backend):
    for equations in [9], [15, 1, 15, 6], [*range(15, 0, -1), 3, 3]:
        check(problem(equations=equations), exact=False)


@BOTH_METHODS
@pytest.mark.parametrize("streams", [(1, 1), (1, 1, 2), (2, 2, 1)])
def test_priors(backend, exact, streams):
    arguments = problem(streams=streams, rows=3)
    arguments["prior_equations"][0, 1] = 0  # An unused row.
    check(arguments, exact)


@BOTH_METHODS
def test_an_infinite_prior_is_a_known_bit(backend, exact):
    arguments = problem(rows=1, equations=[1, 2, 3])
    arguments["prior_equations"].fill_(1)
    arguments["prior"].fill_(-torch.inf)
    known, other, both = demap(**arguments, exact=exact).unbind(1)
    assert known.isfinite().all()
    assert (known < -1e20).all()
    torch.testing.assert_close(both, -other, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("view", ["transposed", "every other", "conjugated"])
def test_strided_input(backend, view):
    arguments = problem(rows=2)
    for name in "y", "h", "noise_var", "points", "prior", "prior_equations":
        value = arguments[name]
        if view == "transposed":
            arguments[name] = value.transpose(0, -1).contiguous().transpose(0, -1)
        elif view == "every other":
            arguments[name] = torch.stack([value, value + 1], -1)[..., 0]
        else:
            arguments[name] = value.conj()
    check(arguments, exact=False)


@pytest.mark.parametrize("shape", [(0, 3, 8, 2), (2, 0, 8, 2), (2, 3, 0, 2)])
def test_empty_input(backend, shape):
    assert demap(**problem(shape), exact=False).shape == (shape[0], 15, *shape[1:3])


@BOTH_METHODS
@pytest.mark.parametrize("scale", [1e-4, 1e-12, 1e12])
def test_the_scale_of_the_signal_does_not_matter(backend, exact, scale):
    arguments = problem()
    wanted = demap(**arguments, exact=exact)
    for name, power in ("y", 1), ("h", 1), ("noise_var", 2):
        arguments[name] *= scale**power
    torch.testing.assert_close(demap(**arguments, exact=exact), wanted, rtol=1e-4, atol=2e-4)


@BOTH_METHODS
@pytest.mark.parametrize("noise", [0.03, 1e-8])
def test_high_snr(backend, exact, noise):
    arguments = problem()
    arguments["noise_var"] *= noise
    check(arguments, exact, tolerance=2e-4 / noise)


@BOTH_METHODS
def test_a_weak_user_keeps_its_precision_beside_one_60_db_stronger(backend, exact):
    arguments = problem(streams=(1, 1, 2), equations=[1, 2, 3])
    arguments["h"][..., 2] *= 1000
    arguments["y"] += arguments["h"] @ arguments["points"][[0, 3, 5]]
    check(arguments, exact, tolerance=0.02)


@BOTH_METHODS
def test_a_zero_channel_says_nothing(backend, exact):
    arguments = problem()
    arguments["h"].zero_().requires_grad_()
    llr = demap(**arguments, exact=exact)
    assert llr.abs().max() < 1e-6
    assert torch.autograd.grad(llr.sum(), arguments["h"])[0].isfinite().all()


@BOTH_METHODS
@pytest.mark.parametrize("name", ["y", "h", "prior"])
def test_nan_spoils_its_own_cell_and_no_other(backend, exact, name):
    arguments = problem(rows=1)
    arguments["prior_equations"].fill_(1)
    arguments[name][(1, 0, 2, 5) if name == "prior" else (1, 2, 5, 0)] = torch.nan
    spoilt = demap(**arguments, exact=exact).isnan()
    assert spoilt[1, :, 2, 5].all()
    assert spoilt.sum() == spoilt.shape[1]


@pytest.mark.parametrize("value", [0.0, -1.0, torch.nan])
def test_bad_noise_is_refused(backend, value):
    arguments = problem()
    arguments["noise_var"][1, 1, 1, 1] = value
    with pytest.raises(InputError, match="noise_var must be positive"):
        demap(**arguments, exact=False)


def test_three_16_qam_users(backend):
    check(problem((1, 1, 3, 2), (4, 4, 4), equations=[1, 0x111, 0xFFF]), exact=True)


def test_threads_do_not_change_the_result(native_backend):
    arguments = problem((16, 22, 48, 2))
    wanted = demap(**arguments, exact=False)
    torch.set_num_threads(3)
    try:
        assert torch.equal(demap(**arguments, exact=False), wanted)
    finally:
        torch.set_num_threads(1)


@BOTH_METHODS
@pytest.mark.parametrize("shared", [None, (2, 1, 1, 2)])
def test_gradients(exact, shared, monkeypatch):
    monkeypatch.setattr(reference, "_VALUES_AT_ONCE", 100)  # Several blocks.
    arguments = list(problem((2, 2, 2, 2), (1, 2), shared, shared, rows=2).values())
    inputs = [v.to(torch.promote_types(v.dtype, torch.float64)) for v in arguments[:5]]
    assert torch.autograd.gradcheck(
        lambda *values: demap(*values, *arguments[5:], exact),
        [value.requires_grad_() for value in inputs],
        fast_mode=True,
    )


@BOTH_METHODS
@pytest.mark.parametrize(
    ("settings", "noise"),
    [
        ({"equations": SR_NCMA}, 1),
        ({"rows": 3, "equations": [15, 1, 15, 6]}, 0.02),
        ({"shape": (2, 3, 53, 2), "h_shape": (2, 1, 53, 2), "noise_shape": (2, 1, 53, 2)}, 1),
        ({"h_shape": (1, 3, 1, 1), "noise_shape": (1, 1, 1, 1), "streams": (1,)}, 1),
        ({"shape": (1, 1, 5, 3), "streams": (2, 4), "rows": 2}, 1),
        ({"shape": (2, 0, 5, 1), "h_shape": (2, 1, 5, 1)}, 1),
    ],
)
def test_the_gradient_kernel_equals_its_twin(native_backend, exact, settings, noise, generator):
    arguments = problem(**settings)
    arguments["noise_var"] *= noise
    arguments["h"][0, :1, ..., 0] = 0  # Ties.
    grad = torch.randn(demap(**arguments, exact=exact).shape, generator=generator)
    found = torch.ops.ncma_torch.demap_backward(grad, **arguments, exact=exact)
    wanted = reference.demap_backward(grad, **arguments, exact=exact)
    for ours, theirs in zip(found, wanted, strict=True):
        assert ours.shape == theirs.shape
        assert (ours - theirs).norm() <= 3e-4 * theirs.norm()


def test_the_operator_is_registered_in_full():
    arguments = problem((1, 2, 3, 2), rows=1)
    arguments["y"].requires_grad_()
    torch.library.opcheck(demap, (*arguments.values(), True))
