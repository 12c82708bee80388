"""The noise, each user's SNR and the fading, against their distributions."""

import math

import pytest
import torch
from scipy import stats

import ncma_torch as nt
from support.signals import collision, payloads

SR = nt.Scheme.named("sr-ncma")
SNR = torch.tensor([-3.0, 6, 15])
UNLIKELY = 1e-4


def assert_unit_white_noise(values):
    """Of ``[slots, antennas, samples]``."""
    assert values.abs().square().mean((0, 2)).tolist() == pytest.approx([1, 1], rel=0.02)
    rails = torch.view_as_real(values[0]).flatten()
    assert stats.kstest(rails, stats.norm(scale=0.5**0.5).cdf).pvalue > UNLIKELY
    for other in values.conj(), values.roll(1, 0), values.roll(1, 1), values.roll(1, 2):
        assert (values * other.conj()).mean().abs() < 0.02


def test_the_ideal_link_gives_each_user_its_snr_over_unit_noise(generator):
    _, payload, seen = collision("sr-ncma", SNR.tolist(), 60, generator)
    x = nt.modulate(nt.encode_streams(payload, SR).flatten(2), SR).mT.view(60, 22, 48, 1, 3)
    assert_unit_white_noise((seen.y - (seen.h * x).sum(-1)).flatten(1, 2).mT)
    assert (seen.noise_var == 1).all()
    energy = (seen.h * x).abs().square().mean((0, 1, 2, 3))
    torch.testing.assert_close(energy, 10 ** (SNR / 10))


def test_the_waveform_link_gives_each_user_its_snr_over_unit_noise(generator):
    sent = nt.transmit(payloads(SR, 30, generator), SR)
    seen = nt.waveform_link(sent, SNR.tolist(), generator=generator, gap=0)
    gains = seen.response[..., 1]
    assert_unit_white_noise(seen.samples - gains @ sent)
    torch.testing.assert_close(gains.abs().square().mean((0, 1)), 10 ** (SNR / 10))
    # With that noise, a data subcarrier must carry unit energy in a unitary transform.
    cells = torch.fft.fft(sent[..., -64:], norm="ortho")[..., nt.air_layout().data_subcarriers]
    torch.testing.assert_close(cells.abs(), torch.ones(30, 3, 48))


@pytest.mark.parametrize(
    ("name", "antennas", "law"),
    [
        ("rayleigh", 2, stats.expon()),
        ("multipath", 2, stats.expon()),
        ("balanced", 2, stats.beta(1, 1, scale=2)),
        ("balanced", 4, stats.beta(1, 3, scale=4)),
    ],
)
def test_the_power_and_phase_of_a_fading_gain(name, antennas, law, generator):
    gains = nt.Fading(name)(10_000, antennas, 2, torch.tensor([0.2]), generator)[..., 0]
    assert stats.kstest(gains[:, 0].abs().square().flatten(), law.cdf).pvalue > UNLIKELY
    turns = gains.angle().flatten() / (2 * math.pi) + 0.5
    assert stats.kstest(turns, "uniform").pvalue > UNLIKELY
    assert (gains.flatten(1).T.cov() - torch.eye(2 * antennas)).abs().max() < 0.05


def test_multipath_is_as_coherent_as_its_taps_imply(generator):
    frequencies, delays = torch.tensor([0, 0.05, 0.2, 0.5]), torch.arange(4.0)[:, None]
    h = nt.Fading("multipath")(10_000, 2, 2, frequencies, generator).flatten(0, 2)
    taps = torch.exp(-delays) / torch.exp(-delays).sum()
    expected = (taps * torch.exp(-2j * math.pi * delays * frequencies)).sum(0)
    torch.testing.assert_close((h * h[:, :1].conj()).mean(0), expected, atol=0.025, rtol=0)


def test_a_measured_location_has_unit_power_and_keeps_its_fades(generator):
    # Two locations 40 dB apart, each with a weak and a strong snapshot. One antenna is not used.
    h = torch.tensor([1.0, 3, 100, 300])[:, None, None] * torch.tensor([1.0, 2, 50])[:, None] + 0j
    fading = nt.MeasuredFading(h.repeat(1, 1, 2), torch.tensor([-0.5, 0.5]), torch.arange(4) // 2)
    powers = fading(100, 2, 2, torch.zeros(1), generator).abs().square()
    for antenna, expected in enumerate(([1, 9], [4, 36])):
        assert (12.5 * powers[:, antenna]).round(decimals=2).unique().tolist() == expected
