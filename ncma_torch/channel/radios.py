"""What the users' radios and the base station's do to a waveform."""

import math

import torch
from torch import Tensor

from ncma_torch.channel.impairments import Impairments
from ncma_torch.channel.noise import complex_normal
from ncma_torch.ofdm import subcarriers
from ncma_torch.ofdm.modulator import TINY, power, rotation

_INTERFERER_WIDTH = 4  # Subcarriers.
_CLICK_SAMPLES = 5


def uniform(low: float, high: float, like: Tensor, generator: torch.Generator) -> Tensor:
    """One draw for each signal along the last axis: ``[..., 1]``."""
    real = like.dtype.to_real()
    draws = torch.rand(
        *like.shape[:-1], 1, dtype=real, generator=generator, device=generator.device
    )
    return (low + (high - low) * draws).to(like.device)


def amplify(x: Tensor, limits: Impairments, generator: torch.Generator) -> Tensor:
    """IQ imbalance and the amplifier, with the mean power of each signal kept."""
    if not limits.iq_db and not limits.iq_degrees and limits.backoff_db is None:
        return x
    level = power(x).mean(-1, keepdim=True) + TINY
    gain = 10 ** (uniform(-limits.iq_db, limits.iq_db, x, generator) / 20)
    skew = uniform(-limits.iq_degrees, limits.iq_degrees, x, generator).deg2rad()
    i, q = x.real - gain * skew.sin() * x.imag, gain * skew.cos() * x.imag
    energy = i * i + q * q
    if limits.backoff_db is not None:
        drive = energy / (energy.mean(-1, keepdim=True) * 10 ** (limits.backoff_db / 10) + TINY)
        kept = (1 + drive * drive).rsqrt()
    else:
        kept = torch.ones_like(energy)
    scale = (kept * (level / ((energy * kept).mean(-1, keepdim=True) + TINY))).sqrt()
    return torch.complex(i * scale, q * scale)


def drift(x: Tensor, error: Tensor, most: float) -> Tensor:
    """Resample as by clocks that are ``error`` too fast, about the middle of the signals.

    The shift is a fraction of a sample, so a Taylor series of the band-limited signal gives it.
    """
    count = x.shape[-1]
    shift = error * (torch.arange(count, device=x.device) - count / 2)
    slope = 2j * math.pi * torch.fft.fftfreq(count, device=x.device, dtype=shift.dtype)
    spectrum, weight, order, bound = torch.fft.fft(x), shift, 1, math.pi * most * count / 2
    while bound**order / math.factorial(order) > 1e-3:
        spectrum = spectrum * slope
        x = x + weight * torch.fft.ifft(spectrum)
        order += 1
        weight = weight * shift / order
    return x


def oscillator(
    x: Tensor, limits: Impairments, sample_rate: float, generator: torch.Generator
) -> Tensor:
    """The carrier's phase at each sample of each signal: frequency offset and phase noise."""
    offset = (
        uniform(-limits.frequency_offset_hz, limits.frequency_offset_hz, x, generator) / sample_rate
    )
    phase = 2 * math.pi * offset * torch.arange(x.shape[-1], device=x.device)
    if limits.linewidth_hz:
        steps = torch.empty(x.shape, dtype=phase.dtype, device=generator.device)
        deviation = math.sqrt(2 * math.pi * limits.linewidth_hz / sample_rate)
        phase = phase + steps.normal_(0, deviation, generator=generator).to(x.device).cumsum(-1)
    return rotation(phase)


def interferer(spectrum: Tensor, level: Tensor, share: float, generator: torch.Generator) -> Tensor:
    """Add one to a share of the unitary spectra ``[slots, antennas, bins]``, at power ``level``."""
    slots, antennas, count = spectrum.shape
    bins, device = _INTERFERER_WIDTH * count // subcarriers.FFT_SIZE, spectrum.device
    low, high = subcarriers.USED[0], subcarriers.USED[-1] - _INTERFERER_WIDTH + 2
    first = uniform(low, high, spectrum[:, :1], generator).floor() - 0.5
    places = (first * count / subcarriers.FFT_SIZE).ceil().long() + torch.arange(
        bins, device=device
    )
    there = uniform(0, 1, spectrum[:, :1], generator) < share
    gains = complex_normal((slots, antennas, 1), generator, device, spectrum.dtype)
    gains = gains * there * (level[:, None, None] * count / bins).sqrt()
    values = gains * complex_normal((slots, 1, bins), generator, device, spectrum.dtype)
    return spectrum.scatter_add(-1, places.expand_as(values) % count, values)


def tone(
    like: Tensor, frequency: float | None, period: int | None, generator: torch.Generator
) -> Tensor:
    """A tone of unit power for ``[slots, antennas, samples]``, with a phase for each antenna.

    Args:
        frequency: in cycles per sample; by default it is drawn.
        period: if slots will be joined so many samples apart, one tone runs through them all.
    """
    each = like if period is None else like[:1]
    drawn = uniform(-0.5, 0.5, each[:, :1], generator).cpu().double()
    times = torch.arange(like.shape[-1], device="cpu", dtype=torch.float64)
    times = times + (period or 0) * torch.arange(len(like), device="cpu")[:, None, None]
    cycles = ((drawn if frequency is None else frequency) * times).frac()
    return rotation(2 * math.pi * (cycles.to(like.real) + uniform(0, 1, each, generator)))


def clicks(like: Tensor, rate: float, generator: torch.Generator) -> Tensor:
    """Clicks of unit power that begin at a share ``rate`` of samples, at all antennas at once."""
    begins = uniform(0, 1, like[:, :1, :, None], generator)[..., 0] < rate
    during = torch.stack([begins.roll(shift, -1) for shift in range(_CLICK_SAMPLES)]).any(0)
    return during * complex_normal(like.shape, generator, like.device, like.dtype)


def convert(samples: Tensor, level: Tensor, bits: float) -> Tensor:
    """Quantise samples of power ``level``. Gradients pass as if nothing had happened."""
    step = (8 * (level / 2).sqrt() / 2**bits)[..., None] + TINY
    rails, top = torch.view_as_real(samples), 2 ** (bits - 1)
    with torch.no_grad():
        error = (rails / step).floor_().clamp_(-top, top - 1).add_(0.5).mul_(step).sub_(rails)
    return torch.view_as_complex(rails + error)
