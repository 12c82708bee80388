"""What the users' radios and the base station's do to a waveform."""

import math

import torch
from torch import Tensor

from ncma_torch.channel.impairments import Impairments
from ncma_torch.channel.noise import complex_normal, white_noise
from ncma_torch.kernels import radio
from ncma_torch.ofdm import subcarriers
from ncma_torch.ofdm.modulator import TINY, rotation

_INTERFERER_WIDTH = 4  # Subcarriers.
_CLICK_SAMPLES = 5


def uniform(low: float, high: float, like: Tensor, generator: torch.Generator) -> Tensor:
    """One draw for each signal along the last axis: ``[..., 1]``."""
    real = like.dtype.to_real()
    draws = torch.rand(
        *like.shape[:-1], 1, dtype=real, generator=generator, device=generator.device
    )
    return (low + (high - low) * draws).to(like.device)


def amplify(x: Tensor, limits: Impairments, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """IQ imbalance and the amplifier, with each signal's mean power kept; and the linear gain."""
    if not limits.iq_db and not limits.iq_degrees and limits.backoff_db is None:
        return x, (energy(x) > 0).to(x.dtype)
    gain = 10 ** (uniform(-limits.iq_db, limits.iq_db, x, generator) / 20)
    skew = uniform(-limits.iq_degrees, limits.iq_degrees, x, generator).deg2rad()
    drive = 0.0 if limits.backoff_db is None else 10 ** (-limits.backoff_db / 10)
    out, linear = radio.amplify(x.flatten(0, -2), (gain * rotation(skew)).flatten(), drive)
    return out.view(x.shape), linear.view(gain.shape)


def energy(x: Tensor) -> Tensor:
    """Of each signal, ``[..., 1]``. To gradients it is a constant."""
    rails = torch.view_as_real(x.detach().resolve_conj()).flatten(-2)
    return rails.norm(dim=-1, keepdim=True).square()


def drift_terms(most: float, length: int) -> int:
    """How many terms of a Taylor series resample a signal for a clock error up to ``most``."""
    terms, bound = 1, math.pi * most * length / 2
    while bound**terms / math.factorial(terms) > 1e-3:
        terms += 1
    return terms


def oscillator(
    x: Tensor, limits: Impairments, sample_rate: float, generator: torch.Generator, lead: int = 0
) -> Tensor:
    """The carrier at each sample of each signal: frequency offset and phase noise.

    Its phase was zero ``lead`` samples before the first.
    """
    most, count = limits.frequency_offset_hz / sample_rate, x.shape[-1]
    offset = uniform(-most, most, x, generator).flatten()
    # In cycles, for steps that are the rails of complex noise and so have a variance of 1/2.
    deviation = math.sqrt(limits.linewidth_hz / (math.pi * sample_rate))
    if deviation:
        steps = torch.view_as_real(white_noise(x, (count + 1) // 2, generator))
        steps = steps.view(len(offset), -1)[:, :count]
        earlier = complex_normal(offset.shape, generator, x.device, x.dtype).real * lead**0.5
    else:
        steps, earlier = offset.new_zeros(len(offset), count), torch.zeros_like(offset)
    start = offset * lead + deviation * earlier
    carrier: Tensor = radio.oscillate(steps, start, offset, deviation)
    return carrier.view(x.shape)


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
    return during * white_noise(like, like.shape[-1], generator)


def convert(samples: Tensor, level: Tensor, bits: float) -> Tensor:
    """Quantise samples of power ``level``. Gradients pass as if nothing had happened."""
    step = 8 * (level / 2).sqrt() / 2**bits + TINY
    rounded: Tensor = radio.digitise(samples.flatten(0, -2), step.flatten(), 2.0 ** (bits - 1))
    return rounded.view(samples.shape)
