"""What the users' radios and the base station's do to a waveform."""

import math

import torch
from torch import Tensor

from ncma_torch._transfer import upload
from ncma_torch.channel.impairments import Impairments
from ncma_torch.channel.noise import complex_normal, white_noise
from ncma_torch.kernels import radio
from ncma_torch.kernels.radio.stages import between
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.modulator import rotation

_INTERFERER_WIDTH = 4  # Subcarriers.
_CLICK_SAMPLES = 5


def shares(count: int, like: Tensor, generator: torch.Generator) -> Tensor:
    """So many draws from 0 to 1 for each signal along the last axis: ``[count, ..., 1]``."""
    shape, real = (count, *like.shape[:-1], 1), like.dtype.to_real()
    draws = torch.rand(shape, dtype=real, generator=generator, device=generator.device)
    return upload(draws, like.device)


def uniform(low: float, high: float, like: Tensor, generator: torch.Generator) -> Tensor:
    """One draw for each signal along the last axis: ``[..., 1]``."""
    return between(low, high, shares(1, like, generator)[0])


def drift_terms(most: float, length: int) -> int:
    """How many terms of a Taylor series resample a signal for a clock error up to ``most``."""
    terms, bound = 1, math.pi * most * length / 2
    while bound**terms / math.factorial(terms) > 1e-3:
        terms += 1
    return terms


def faults(
    x: Tensor, limits: Impairments, sample_rate: float, generator: torch.Generator
) -> tuple[Tensor | float | None, ...]:
    """IQ imbalance, the amplifier, frequency offset and phase noise, for ``[..., samples]``.

    Returns:
        The arguments of ``radiate`` from ``shares`` to ``drive``.
    """
    rows, length = x.flatten(0, -2), x.shape[-1]
    linear = not limits.iq_db and not limits.iq_degrees and limits.backoff_db is None
    drawn, steps, earlier = shares(1 if linear else 3, rows, generator)[..., 0], None, None
    # In cycles, for steps that are the rails of complex noise and so have a variance of 1/2.
    if deviation := math.sqrt(limits.linewidth_hz / (math.pi * sample_rate)):
        steps = torch.view_as_real(white_noise(rows, (length + 1) // 2, generator))
        steps = steps.flatten(1)[:, :length]
        earlier = complex_normal([len(rows)], generator, x.device, x.dtype).real
    drive = 0.0 if limits.backoff_db is None else 10 ** (-limits.backoff_db / 10)
    offset = limits.frequency_offset_hz / sample_rate
    return drawn, steps, earlier, offset, deviation, limits.iq_db, limits.iq_degrees, drive


def timing(x: Tensor, limits: Impairments, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """``[...]`` each: by what fraction each radio's clock is fast, and how late it is."""
    fast, late = shares(2, x, generator)[..., 0]
    ppm = between(-limits.clock_ppm, limits.clock_ppm, fast)
    return 1e-6 * ppm, between(0, limits.delay_samples, late)


def interferer(
    spectrum: Tensor, level: Tensor, share: float, layout: FrameLayout, generator: torch.Generator
) -> Tensor:
    """Add one to a share of the unitary spectra ``[slots, antennas, bins]``, at power ``level``."""
    slots, antennas, count = spectrum.shape
    bins, device = _INTERFERER_WIDTH * count // layout.fft_size, spectrum.device
    low, high = layout.used[0], layout.used[-1] - _INTERFERER_WIDTH + 2
    drawn = shares(2, spectrum[:, 0], generator)[..., 0]
    gains = complex_normal((slots, antennas), generator, device, spectrum.dtype)
    values = complex_normal((slots, bins), generator, device, spectrum.dtype)
    arguments = drawn, gains, values, level, share, low, high, layout.fft_size
    disturbed: Tensor = radio.interfere(spectrum, *arguments)
    return disturbed


def tone(
    like: Tensor, frequency: float | None, period: int | None, generator: torch.Generator
) -> Tensor:
    """A tone of unit power for ``[slots, antennas, samples]``, with a phase for each antenna.

    Args:
        frequency: in cycles per sample; by default it is drawn.
        period: if slots will be joined so many samples apart, one tone runs through them all.
    """
    each = like if period is None else like[:1]
    precise = like.device if like.is_cuda else torch.device("cpu")  # It has float64.
    drawn = uniform(-0.5, 0.5, each[:, :1], generator).to(precise).double()
    times = torch.arange(like.shape[-1], device=precise, dtype=torch.float64)
    times = times + (period or 0) * torch.arange(len(like), device=precise)[:, None, None]
    cycles = ((drawn if frequency is None else frequency) * times).frac()
    return rotation(2 * math.pi * (cycles.to(like.real) + uniform(0, 1, each, generator)))


def clicks(like: Tensor, rate: float, generator: torch.Generator) -> Tensor:
    """Clicks of unit power that begin at a share ``rate`` of samples, at all antennas at once."""
    begins = uniform(0, 1, like[:, :1, :, None], generator)[..., 0] < rate
    during = torch.stack([begins.roll(shift, -1) for shift in range(_CLICK_SAMPLES)]).any(0)
    return during * white_noise(like, like.shape[-1], generator)
