"""Each impairment, measured in the samples of a link that has no fading and next to no noise."""

import math
from dataclasses import astuple

import numpy as np
import pytest
import torch
from scipy import stats

import ncma_torch as nt
from support.signals import noise

TIMES = torch.arange(1024.0)
TONE = torch.exp(2j * math.pi * TIMES / 16)
UNLIKELY = 1e-4  # A right channel fails a test of its distribution with one seed in so many.

pytestmark = pytest.mark.filterwarnings("ignore:the channel Apart has a mean power")


class Apart(torch.nn.Module):
    """Each antenna hears one user, with a gain of 1."""

    def forward(self, slots, antennas, users, frequencies, generator):
        return torch.eye(antennas, users, dtype=torch.complex64)[..., None].repeat(slots, 1, 1, 1)


def collide(probe, generator, slots=300, snr_db=100, sample_rate=5e6, **limits):
    return nt.waveform_link(
        probe.to(torch.complex64).expand(slots, 2, -1),
        snr_db,
        generator=generator,
        channel=Apart(),
        impairments=nt.Impairments(**limits),
        sample_rate=sample_rate,
        gap=0,
    )


def heard(probe, generator, **settings):
    """``[slots, 2, samples]``, at the probe's level."""
    return collide(probe, generator, **settings).samples / 1e5


def assert_uniform(values, low, high):
    """Of ``[slots, 2]``: they fill the range evenly, and the two columns are independent."""
    shares = (values.double().numpy() - low) / (high - low)
    assert shares.min() == pytest.approx(0.008, abs=0.01)
    assert shares.max() == pytest.approx(0.992, abs=0.01)
    assert stats.kstest(shares.ravel(), "uniform").pvalue > UNLIKELY
    assert stats.pearsonr(*shares.T).pvalue > UNLIKELY


def turns(samples, lag):
    return (samples[..., lag:] * samples[..., :-lag].conj()).angle()


def pulse(time):
    return torch.exp(-(((TIMES - time) / 4) ** 2))


def arrival(samples, near):
    """The centre of a pulse's energy, counted from ``near``."""
    energy = samples[..., near - 50 : near + 50].abs().double().square()
    return (energy * torch.arange(-50, 50)).sum(-1) / energy.sum(-1)


def test_no_impairment_leaves_the_waveform_alone(generator):
    probe = noise(1024, generator=generator)
    torch.testing.assert_close(heard(probe, generator, slots=1)[0, 0], probe, atol=1e-4, rtol=0)


@pytest.mark.parametrize(("limit", "rate"), [(500, 5e6), (6500, 20e6)])
def test_frequency_offset(limit, rate, generator):
    samples = heard(torch.ones(1024), generator, frequency_offset_hz=limit, sample_rate=rate)
    hertz = turns(samples, 100) * rate / (2 * math.pi * 100)
    assert hertz.std(-1).max() < 0.01 * limit
    assert_uniform(hertz.mean(-1), -limit, limit)


@pytest.mark.parametrize("limit", [3, 12.5])
def test_delay(limit, generator):
    assert_uniform(arrival(heard(pulse(500), generator, delay_samples=limit), 500), 0, limit)


@pytest.mark.parametrize("limit", [20, 100])
def test_a_fast_clock_draws_pulses_together(limit, generator):
    seen = collide(pulse(112) + pulse(912), generator, clock_ppm=limit)
    first, last = arrival(seen.samples, 112), arrival(seen.samples, 912)
    ppm = 1e6 * (first - last) / 800
    assert_uniform(ppm, -limit, limit)
    torch.testing.assert_close(ppm.float(), 1e6 * seen.drift, atol=0.02 * limit, rtol=0)
    assert (first + last).abs().max() < 1e-3  # The middle of the frame stays.


@pytest.mark.parametrize(("width", "rate"), [(20, 5e6), (2000, 20e6)])
def test_phase_noise_is_a_wiener_process(width, rate, generator):
    samples = heard(torch.ones(1024), generator, linewidth_hz=width, sample_rate=rate)
    for lag in 1, 8, 32:
        variance = turns(samples, lag).square().mean()
        assert variance == pytest.approx(2 * math.pi * width * lag / rate, rel=0.04)
    assert turns(samples[:, 0] / samples[:, 1], 1).square().mean() == pytest.approx(
        4 * math.pi * width / rate, rel=0.04
    )


@pytest.mark.parametrize(("decibels", "degrees"), [(1, 0), (0, 5), (3, 20)])
def test_iq_imbalance(decibels, degrees, generator):
    samples = heard(TONE, generator, iq_db=decibels, iq_degrees=degrees)
    wanted, image = (samples * TONE.conj()).mean(-1), (samples * TONE).mean(-1)
    q_over_i = (wanted - image) / (wanted + image)
    gain, skew = 20 * q_over_i.abs().log10(), q_over_i.angle().rad2deg()
    for values, limit in (gain, decibels), (skew, degrees):
        if limit:
            assert_uniform(values, -limit, limit)
        else:
            assert values.abs().max() < 0.01
    torch.testing.assert_close(wanted.abs() ** 2 + image.abs() ** 2, torch.ones(300, 2))


@pytest.mark.parametrize("backoff", [-3, 0, 8])
def test_the_amplifier_is_rapps_and_keeps_the_power(backoff, generator):
    probe = 0.3 * noise(1024, generator=generator)
    saturation = probe.abs().square().mean().sqrt() * 10 ** (backoff / 20)
    rapp = probe / (1 + (probe.abs() / saturation) ** 4) ** (1 / 4)
    samples = heard(probe, generator, slots=1, backoff_db=backoff)[0, 0]
    torch.testing.assert_close(samples, rapp * probe.norm() / rapp.norm(), atol=1e-4, rtol=0)


@pytest.mark.parametrize("decibels", [-20, 6])
def test_dc_offset_follows_each_antennas_signal(decibels, generator):
    offset = collide(0.5 * TONE, generator, snr_db=[90, 70], dc_db=decibels).samples.mean(-1)
    expected = 0.25 * torch.tensor([1e9, 1e7]) * 10 ** (decibels / 10)
    torch.testing.assert_close(offset.abs().square(), expected.expand(300, 2), atol=0, rtol=0.01)
    assert_uniform(offset.angle(), -math.pi, math.pi)


@pytest.mark.parametrize("bits", [3, 6, 12])
def test_the_converter_rounds_to_its_steps_and_clips_at_four_times_the_rms(bits, generator):
    probe = noise(1024, generator=generator)
    probe[:2] = torch.tensor([9 + 9j, -9 - 9j])
    samples = collide(probe, generator, slots=1, snr_db=[100, 94], adc_bits=bits).samples[0]
    for row, gain in zip(samples, (1e5, 10**4.7), strict=True):
        rails, sent = torch.view_as_real(row) / gain, torch.view_as_real(probe)
        full_scale = 4 * sent.square().mean().sqrt()
        step = 2 * full_scale / 2**bits
        top = float(full_scale - step / 2)
        assert rails[:2].flatten().tolist() == pytest.approx([top, top, -top, -top], rel=1e-4)
        assert ((rails / step) % 1 - 0.5).abs().max() < 0.02
        errors = (rails - sent)[sent.abs() < full_scale] / step
        assert errors.abs().max() < 0.6 and errors.square().mean() == pytest.approx(1 / 12, rel=0.1)


def test_the_interferer_has_its_share_power_fading_and_band(generator):
    samples = collide(torch.zeros(1024), generator, 2000, [60, 30], interferer=0.3).samples
    powers = samples.abs().square().mean(-1) / (1e6 * 52 / 64)  # Over user A's.
    there = powers.sum(1) > 1e-4
    assert stats.binomtest(int(there.sum()), 2000, 0.3).pvalue > UNLIKELY
    assert powers[there].mean() == pytest.approx(1, rel=0.12)
    assert stats.kstest(powers[there].flatten(), "expon").pvalue > UNLIKELY
    assert stats.pearsonr(*powers[there].T.numpy()).pvalue > UNLIKELY

    spectra = torch.fft.fft(samples[there] * torch.hann_window(1024)).abs().square().sum(1)
    spectra = torch.fft.fftshift(spectra, -1).roll(8, -1).view(-1, 64, 16).sum(-1)
    shares = spectra / spectra.sum(-1, keepdim=True)  # Of subcarriers -32 to 31.
    within, first = shares.unfold(-1, 4, 1).sum(-1).max(-1)
    assert within.mean() > 0.98
    band = shares.gather(-1, first[:, None] + torch.arange(4))
    np.testing.assert_allclose(band.mean(0), 0.25, atol=0.02)
    assert (first.min() - 32, first.max() + 3 - 32) == (-26, 26)


def test_the_profiles_are_those_of_the_manual():
    assert astuple(nt.Impairments.named("typical"))[:10] == (500, 3, 20, 20, 0, 0, None, -20, 12, 0)
    assert astuple(nt.Impairments.named("harsh"))[:10] == (2000, 3, 20, 200, 1, 5, 3, -20, 6, 0.3)
