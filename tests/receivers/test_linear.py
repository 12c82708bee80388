"""The linear receivers against Sionna's equalisers, and against plain linear algebra."""

import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import simulate
from ncma_torch.kernels.equalise import equalise
from support.signals import noise


def equalised(y, h, noise_var, forcing):
    """Each user's unbiased estimate and its variance, ``[slots, symbols, subcarriers, users]``."""
    slots, users = torch.arange(len(y)), h.shape[-1]
    others = torch.ones(len(y), users, dtype=torch.bool)
    parts = [equalise(y, h, noise_var, slots, others, u, forcing) for u in range(users)]
    output, gain = (torch.stack(each, -1) for each in zip(*parts, strict=True))
    return output / gain, 1 / gain.abs().square()


@pytest.mark.parametrize(
    ("forcing", "antennas", "users"),
    [(True, 4, 3), (True, 3, 2), (True, 2, 1), (False, 4, 3), (False, 2, 3), (False, 1, 2)],
)
def test_against_sionna(backend, forcing, antennas, users, generator):
    mimo = pytest.importorskip("sionna.phy.mimo")
    y = noise(3, 2, 13, antennas, generator=generator)
    h = noise(3, 2, 13, antennas, users, generator=generator)
    variance = torch.full((antennas,), 0.2) if forcing else torch.linspace(0.1, 0.6, antennas)
    theirs = mimo.zf_equalizer if forcing else mimo.lmmse_equalizer
    wanted = theirs(y, h, variance.diag().to(y.dtype).expand(3, 2, 13, -1, -1))
    found = equalised(y, h, variance.expand(3, 1, 1, -1), forcing)
    torch.testing.assert_close(found, tuple(wanted), rtol=3e-3, atol=3e-3)


def test_forcing_with_too_few_antennas_is_the_pseudo_inverse(backend, generator):
    y, h = noise(4, 1, 9, 2, generator=generator), noise(4, 1, 9, 2, 3, generator=generator)
    inverse = torch.linalg.pinv(h)
    leaks = (inverse @ h).abs().square()
    gain = leaks.diagonal(0, -2, -1)
    variance = (leaks.sum(-1) - gain + 0.1 * inverse.abs().square().sum(-1)) / gain
    wanted = (inverse @ y[..., None])[..., 0] / gain.sqrt(), variance
    found = equalised(y, h, torch.full((4, 1, 1, 1), 0.1), True)
    torch.testing.assert_close(found, wanted, rtol=1e-2, atol=1e-2)


@pytest.mark.parametrize("scheme", ["sr-ncma", "dr-ncma", "16qam,bpsk"])
def test_the_baselines_rank_as_theory_says(scheme):
    settings = {"scheme": scheme, "antennas": 3, "channel": "multipath", "slots": 60}
    result = simulate(receiver="zf,lmmse,mmse-sic", snr="all=1", **settings)
    forcing, lmmse, cancelling = (point.packets["phy"] for point in result.points)
    assert 0 < forcing < lmmse < cancelling
    for point in simulate(receiver="zf,lmmse", snr="all=70", **settings).points:
        assert point.throughput["phy"] == len(nt.Scheme.named(scheme).streams)
