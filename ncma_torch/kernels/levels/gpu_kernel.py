"""The usable level and SNR in Triton. A program takes a slot, in tiles ``[antennas, cells]``."""

import torch
import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel
from ncma_torch.kernels.levels import reference

_TOP, _MOST, _QUIETEST = (tl.constexpr(float(limit)) for limit in reference.limits(torch.float32))
_LOWEST_SNR = tl.constexpr(reference.LOWEST_SNR)
_FARTHEST_GAIN = tl.constexpr(reference.FARTHEST_GAIN)
_BEYOND = tl.constexpr(512.0)  # No two finite floats have such an SNR.
_HALVINGS = tl.constexpr(26)
_INF = tl.constexpr(float("inf"))


@triton.jit
def log2(values: tl.tensor) -> tl.tensor:
    """Also of subnormal numbers, which a GPU's logarithm takes for zero."""
    tiny = values < 1e-30
    return tl.log2(values * tl.where(tiny, 4294967296.0, 1.0)) - tl.where(tiny, 32.0, 0.0)


@triton.jit
def finite(values: tl.tensor) -> tl.tensor:
    return tl.where(tl.abs(values) < _INF, values, 0.0)


@triton.jit
def place(cell: tl.tensor, width: tl.tensor, symbol: tl.tensor, subcarrier: tl.tensor) -> tl.tensor:
    return cell // width * symbol + cell % width * subcarrier


@triton.jit
def survey(
    noise_var: tl.tensor,
    gain: tl.tensor,
    heard: tl.tensor,
    cells: tl.tensor,
    width: tl.tensor,
    noise_symbol: tl.tensor,
    noise_subcarrier: tl.tensor,
    limit: tl.tensor,
    CELLS: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """Whether the median SNR is above ``limit``, and the best SNR."""
    lead = tl.zeros((heard.shape[0], CELLS), tl.int32)
    best = tl.full((heard.shape[0], CELLS), -_INF, tl.float32)
    for first in range(0, cells, CELLS):
        cell = first + tl.arange(0, CELLS)[None, :]
        live = heard & (cell < cells)
        given = tl.load(noise_var + place(cell, width, noise_symbol, noise_subcarrier), live, 1.0)
        snr = 2 * gain - log2(given)
        lead += tl.where(live, tl.where(snr > limit, 1, -1), 0)
        best = tl.where(live & (snr > best), snr, best)
    return tl.sum(lead) > 0, tl.max(best)


@kernel
def levels(
    h: tl.tensor,
    noise_var: tl.tensor,
    scale: tl.tensor,
    new_noise: tl.tensor,
    h_symbols: tl.int32,
    h_width: tl.int32,
    antennas: tl.int32,
    users: tl.int32,
    symbols: tl.int32,
    width: tl.int32,
    h_slot: tl.int64,
    h_symbol: tl.int64,
    h_subcarrier: tl.int64,
    h_antenna: tl.int64,
    h_user: tl.int64,
    noise_slot: tl.int64,
    noise_symbol: tl.int64,
    noise_subcarrier: tl.int64,
    noise_antenna: tl.int64,
    ANTENNAS: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    """The median counts only where it is above the top. It is then found by bisection."""
    slot, antenna = tl.program_id(0).to(tl.int64), tl.arange(0, ANTENNAS)[:, None]
    heard, cells = antenna < antennas, symbols * width
    largest = tl.zeros((ANTENNAS, CELLS), tl.float32)
    for first in range(0, h_symbols * h_width, CELLS):
        cell = first + tl.arange(0, CELLS)[None, :]
        at = slot * h_slot + antenna * h_antenna + place(cell, h_width, h_symbol, h_subcarrier)
        for user in range(users):
            real, imag = cx.load(h, at + user * h_user, heard & (cell < h_symbols * h_width))
            largest = tl.maximum(largest, tl.maximum(tl.abs(real), tl.abs(imag)))
    gain = log2(tl.max(largest, 1, keep_dims=True))

    noise_var += slot * noise_slot + antenna * noise_antenna
    above, best = survey(
        noise_var, gain, heard, cells, width, noise_symbol, noise_subcarrier, _TOP, CELLS
    )
    louder = finite(tl.minimum(best - _LOWEST_SNR, 0.0))
    if above:
        step = tl.full((), _BEYOND, tl.float32)
        for _halving in range(_HALVINGS):
            step *= 0.5
            limit = _TOP + louder + step
            higher, _best = survey(
                noise_var, gain, heard, cells, width, noise_symbol, noise_subcarrier, limit, CELLS
            )
            louder += tl.where(higher, step, 0.0)

    peak = finite(tl.max(gain))
    shift = -tl.minimum(tl.maximum(tl.floor(peak + 0.5), -_MOST), _MOST)
    shift = tl.where(tl.abs(peak) > _FARTHEST_GAIN, shift, 0.0)
    tl.store(scale + slot, ((shift.to(tl.int32) + 127) << 23).to(tl.float32, bitcast=True))
    floor = tl.maximum(2 * (gain + shift) - _TOP, _QUIETEST)
    for first in range(0, cells, CELLS):
        cell = first + tl.arange(0, CELLS)[None, :]
        live = heard & (cell < cells)
        given = tl.load(noise_var + place(cell, width, noise_symbol, noise_subcarrier), live, 1.0)
        level = log2(given)
        wanted = tl.maximum(level + louder + 2 * shift, floor)
        found = tl.where((given > 0) & (wanted != level), tl.exp2(wanted), given)
        tl.store(new_noise + (slot * cells + cell) * antennas + antenna, found, live)
