"""Gains that change with time as in Jakes' model."""

import math

import torch
from torch import Tensor

from ncma_torch._parts import joined
from ncma_torch._precision import own_precision
from ncma_torch._transfer import upload
from ncma_torch.errors import InputError
from ncma_torch.kernels import radio

MAX_CYCLES = 10_000
_CACHED, _AT_ONCE = 1 << 22, 1 << 26  # Values on a CPU, and elsewhere.


def jakes(first: Tensor, cycles: Tensor, generator: torch.Generator) -> Tensor:
    """Independent Gaussian processes of unit power, ``[slots, antennas, users, times, taps]``.

    ``g(t) = g[0] J0(2π f t) + √2 Σ g[n] Jn(2π f t)``, with independent ``g[n]``, has the
    correlation ``J0(2π f Δt)`` by Neumann's addition theorem. Each ``g[n]`` is a keyed hash of
    ``n``, so one state of the generator gives one process, whichever times are asked for.

    Args:
        first: ``[slots, antennas, users, taps]``: the gains ``g[0]`` at time 0.
        cycles: ``f t``, as float64 ``[users or 1, times]`` on the CPU.
    """
    if not (most := float(cycles.abs().max())) <= MAX_CYCLES:
        raise InputError(
            f"times reach {most:.3g} periods of the Doppler shift, and the limit is "
            f"{MAX_CYCLES:,}; count them from the start of the slot"
        )
    terms = math.ceil(2 * math.pi * most + 5 * (2 * math.pi * most) ** (1 / 3)) + 3
    table = upload(_bessel(2 * math.pi * cycles, terms), first.device, first.dtype.to_real())
    slots, antennas, users, taps = first.shape
    size = slots, antennas, users, 2
    keys = torch.randint(1 << 32, size, generator=generator, device=generator.device)

    def summed(start: Tensor, key: Tensor) -> tuple[Tensor]:
        later = radio.gaussian(upload(key, start.device).view(-1, 2), (terms - 1) * taps).to(start)
        later = 2**0.5 * later.view(*start.shape[:3], terms - 1, taps)
        rails = torch.view_as_real(torch.cat([start[..., None, :], later], -2)).flatten(-2)
        with own_precision(start.device):
            sums = torch.einsum("utn,saunr->sautr", table.expand(users, -1, -1), rails)
        return (torch.view_as_complex(sums.unflatten(-1, (taps, 2)).contiguous()),)

    step = max(
        (_CACHED if first.is_cpu else _AT_ONCE) // max(antennas * users * taps * terms, 1), 1
    )
    return joined(map(summed, first.split(step), keys.split(step)), slots)[0]


def _bessel(x: Tensor, count: int) -> Tensor:
    """``Jn(x)`` for n below ``count``, on a new last axis: the series of ``exp(j x sin θ)``."""
    sines = (math.pi / count * torch.arange(2 * count, dtype=x.dtype, device=x.device)).sin()
    parts = x.reshape(-1, 1).split(max(_CACHED // count, 1))
    spectra = (torch.fft.fft((1j * (part * sines)).exp(), norm="forward") for part in parts)
    return torch.cat([each.real[:, :count].clone() for each in spectra]).view(*x.shape, count)
