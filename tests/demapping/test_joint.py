import itertools

import numpy as np
import pytest
import torch

import ncma_torch as nt
from support.signals import noise

SR = nt.Scheme.named("sr-ncma")
METHODS = ["max-log", "exact"]


def brute_force(y, h, scheme, noise_var, method):
    labels = np.array(list(itertools.product((0, 1), repeat=len(scheme.streams))))
    signs, points = 1 - 2 * labels.T, []
    for count in scheme.user_streams:
        s, signs = signs[:count], signs[count:]
        if count == 6:
            i, q = (a * (4 + b * (2 + c)) for a, b, c in (s[:3], s[3:]))
            points.append((i + 1j * q) / 42**0.5)
        elif count == 4:
            points.append((s[0] * (2 + s[1]) + 1j * s[2] * (2 + s[3])) / 10**0.5)
        else:
            points.append(s[0] if count == 1 else (s[0] + 1j * s[1]) / 2**0.5)
    errors = abs(y.numpy()[..., None] - h.numpy() @ np.array(points)) ** 2
    score = -(errors / noise_var.numpy()[..., None]).sum(-2)
    best = np.max if method == "max-log" else np.logaddexp.reduce
    odd = [labels @ (e >> np.arange(labels.shape[1]) & 1) % 2 == 1 for e in scheme.equations]
    return np.stack([best(score[..., ~o], -1) - best(score[..., o], -1) for o in odd], -2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["bpsk", "sr-ncma", "ncma-qpsk", "16qam,bpsk", "64qam,bpsk"])
@pytest.mark.parametrize(("batch", "antennas", "gains"), [((), 1, 37), ((2, 3), 3, 1)])
def test_against_brute_force(name, method, batch, antennas, gains, generator, backend):
    scheme = nt.Scheme.named(name)
    y = noise(*batch, 37, antennas, generator=generator)
    h = noise(*batch, gains, antennas, len(scheme.users), generator=generator)
    noise_var = torch.linspace(0.3, 2, antennas)
    llr = nt.joint_llr(y, h, scheme, noise_var, method)
    np.testing.assert_allclose(llr, brute_force(y, h, scheme, noise_var, method), 1e-4, 2e-4)


@pytest.mark.parametrize(("method", "theirs"), [("max-log", "maxlog"), ("exact", "app")])
def test_against_sionna(method, theirs, generator):
    from sionna.phy.mimo import MaximumLikelihoodDetector

    y, h = noise(50, 2, generator=generator), noise(50, 2, 3, generator=generator)
    detector = MaximumLikelihoodDetector("bit", theirs, 3, "qam", 2, device="cpu")
    expected = -detector(y, h, 0.5 * torch.eye(2, dtype=y.dtype).expand(50, 2, 2)).flatten(1).T
    llr = nt.joint_llr(y, h, nt.Scheme.named("ncma-qpsk"), 0.5, method)[:6]
    torch.testing.assert_close(llr, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_llrs_have_their_true_scale(method, generator, backend):
    y = 1 + 0.5**0.5 * noise(100_000, 1, generator=generator)
    llr = nt.joint_llr(y, torch.ones(1, 1, 1, dtype=y.dtype), nt.Scheme(["bpsk"]), 0.5, method)
    assert (llr.mean(), llr.var()) == pytest.approx((8, 16), rel=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_only_the_ratio_to_the_noise_counts(method, generator, backend):
    y, h = noise(50, 2, generator=generator), noise(50, 2, 3, generator=generator)
    small = nt.joint_llr(1e-4 * y, 1e-4 * h, SR, 1e-8, method)
    torch.testing.assert_close(small, nt.joint_llr(y, h, SR, 1.0, method), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gain", [0, 1])
def test_80_db_and_a_zero_channel_stay_finite(method, gain, generator, backend):
    y = noise(50, 2, generator=generator).requires_grad_()
    h = (gain * noise(50, 2, 3, generator=generator)).requires_grad_()
    llr = nt.joint_llr(y, h, SR, 1e-8, method)
    llr.sum().backward()
    assert llr.isfinite().all() and y.grad.isfinite().all() and h.grad.isfinite().all()


def test_three_16qam_users(generator):
    scheme = nt.Scheme(["16qam"] * 3)
    bits = torch.randint(2, (12, 200), dtype=torch.uint8, generator=generator)
    h = noise(1, 3, 3, generator=generator)
    llr = nt.joint_llr((h[0] @ nt.modulate(bits, scheme)).T, h, scheme)
    assert llr.shape == (124, 200) and torch.equal(llr[:12] < 0, bits.bool())


@pytest.mark.parametrize("shape", [(0, 5), (3, 0), (2, 0, 4)])
def test_empty(shape):
    y = torch.zeros(*shape, 2, dtype=torch.complex128)
    llr = nt.joint_llr(y, y.new_zeros(1, 2, 3), SR)
    assert llr.shape == (*shape[:-1], 11, shape[-1]) and llr.dtype == torch.float64


Y, H = torch.ones(5, 2, dtype=torch.complex64), torch.ones(5, 2, 3, dtype=torch.complex64)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise_var": -1.0}, "noise_var.*-1"),
        ({"noise_var": float("nan")}, "noise_var.*nan"),
        ({"noise_var": torch.tensor([1, float("nan")])}, "noise_var.*nan"),
        ({"noise_var": torch.ones(3)}, r"noise_var.*\[3\]"),
        ({"y": Y.real}, "y.*float32"),
        ({"h": H[..., :2]}, "h.*3 users, got 2"),
        ({"h": H[:4]}, r"h.*\[4, 2, 3\]"),
        ({"method": "maxlog"}, "did you mean 'max-log'"),
        ({"scheme": "sr-ncma"}, "scheme must be a Scheme"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(nt.InputError, match=message):
        nt.joint_llr(**{"y": Y, "h": H, "scheme": SR} | changes)
