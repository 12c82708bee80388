"""The waveform link's noise, and the single steps of its ``stages``, in plain torch."""

import math

import torch
from torch import Tensor

from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.phasors import TINY, power, rotation

_WORD = (1 << 32) - 1


def _scrambled(words: Tensor) -> Tensor:
    words = (words ^ words >> 16) * 0x21F0AAAD & _WORD
    words = (words ^ words >> 15) * 0x735A2D97 & _WORD
    return words ^ words >> 15


def gaussian(keys: Tensor, count: int) -> Tensor:
    """complex64 ``[rows, count]`` of unit variance, from ``[rows, 2]`` keys of 32 bits.

    Each value is the Box-Muller transform of two keyed hashes of its place.
    """
    places = torch.arange(2 * count, device=keys.device)
    bits = _scrambled(_scrambled(places + keys[:, :1] & _WORD) ^ keys[:, 1:])
    shares = ((bits >> 1).float() + 0.5) * 2.0**-31
    return shares[:, ::2].log().abs().sqrt() * rotation(2 * math.pi * shares[:, 1::2])


@conjugating
def amplify(x: Tensor, q: Tensor, drive: float) -> tuple[Tensor, Tensor]:
    """``[rows, samples]`` with its power kept, and its linear gain ``[rows]``, a constant.

    Args:
        q: complex ``[rows]``: the gain of the Q rail, over that of I.
        drive: the mean power over that at which the Rapp amplifier saturates.
    """
    sent = power(x).sum(-1, keepdim=True) + TINY
    re, im = x.real - q.imag[:, None] * x.imag, q.real[:, None] * x.imag
    energy = re * re + im * im
    driven = energy * (drive / (energy.mean(-1, keepdim=True) + TINY))
    kept = (1 + driven * driven).rsqrt()
    scale = (kept * (sent / ((energy * kept).sum(-1, keepdim=True) + TINY))).sqrt()
    out = torch.complex(re * scale, im * scale)
    return out, ((out * x.conj()).sum(-1) / sent[:, 0]).detach()


def running_sum(values: Tensor) -> Tensor:
    """``cumsum`` by doubling. Torch's own has no deterministic form on a GPU."""
    for level in range(max(values.shape[-1] - 1, 0).bit_length()):
        values = values + torch.nn.functional.pad(values[..., : -(1 << level)], (1 << level, 0))
    return values


def oscillate(steps: Tensor, start: Tensor, offset: Tensor, deviation: float) -> Tensor:
    """Carriers ``[rows, samples]`` that turn by ``offset + deviation steps``, all in cycles."""
    times = torch.arange(steps.shape[-1], device=steps.device)
    walk = steps.cumsum(-1) if steps.is_cpu else running_sum(steps)
    cycles = start[:, None] + offset[:, None] * times + deviation * walk
    return rotation(2 * math.pi * cycles)


def time_powers(x: Tensor, carrier: Tensor, terms: int, count: int) -> Tensor:
    """``x carrier``, amid ``count`` samples, times each power of a time from -1/2 to 1/2.

    ``[rows, samples]`` becomes ``[rows, terms, count]``.
    """
    spare = count - x.shape[-1]
    powers = [torch.nn.functional.pad(x * carrier, (spare // 2, spare - spare // 2))]
    time = torch.arange(count, device=x.device, dtype=x.dtype.to_real()) / count - 0.5
    for _ in range(1, terms):
        powers.append(powers[-1] * time)
    return torch.stack(powers, 1)


def superpose(
    spectra: Tensor, response: Tensor, error: Tensor, delay: Tensor, gain: Tensor
) -> Tensor:
    """The spectrum ``[slots, antennas, bins]`` of all users together.

    A fast clock stretches a spectrum. The Taylor series of that is made of these spectra.

    Args:
        spectra: ``[slots, users, terms, bins]``, of :func:`time_powers`.
        response: ``[slots, antennas, users, bins or 1]``.
        error, delay, gain: ``[slots, users]``: how fast each clock is, samples, and amplitudes.
    """
    count, terms = spectra.shape[-1], spectra.unbind(2)
    frequencies = torch.fft.fftfreq(count, device=spectra.device, dtype=error.dtype)
    slope = 2j * math.pi * count * (error / (1 + error))[..., None] * frequencies
    sent = terms[-1]
    for order in range(len(terms) - 1, 0, -1):
        sent = terms[order - 1] + sent * (slope / order)
    path = (gain / (1 + error))[..., None] * rotation(-2 * math.pi * delay[..., None] * frequencies)
    return (response * (sent * path)[:, None]).sum(2)


def digitise(x: Tensor, step: Tensor, top: float) -> Tensor:
    """Round each rail of ``[rows, samples]`` to the middle of one of ``2 top`` steps ``[rows]``.

    Gradients pass as if nothing had happened.
    """
    rails, step = torch.view_as_real(x.resolve_conj().contiguous()), step.detach()[:, None, None]
    rounded = ((rails.detach() / step).floor().clamp(-top, top - 1) + 0.5) * step
    return torch.view_as_complex(rounded + (rails - rails.detach()))
