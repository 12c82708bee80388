"""Phase smoothing in Triton. A program takes one user of a frame; tiles are memories by symbols.

``steady`` is scratch for the measurements without their straight line, in whole tiles.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.estimate.tracking import gpu
from ncma_torch.kernels.gpu_language import kernel, summed

MEMORIES = tl.constexpr(gpu.MEMORIES)
_SOURCES = tl.constexpr(16)  # Symbols that are remembered at once.


@kernel
def smooth_phase(
    measured: tl.tensor,
    frequency: tl.tensor,
    times: tl.tensor,
    rates: tl.tensor,
    prior: tl.tensor,
    steady: tl.tensor,
    phase: tl.tensor,
    symbols: tl.int32,
    known: tl.int32,
    memories: tl.int32,
    SYMBOLS: tl.constexpr,
) -> None:
    sender, memory = tl.program_id(0).to(tl.int64), tl.arange(0, MEMORIES)[:, None]
    offset, rate = tl.load(frequency + sender), tl.load(rates + memory, memory < memories, 0.0)
    steady += 2 * sender * tl.cdiv(symbols, SYMBOLS) * SYMBOLS
    straighten(measured + 2 * sender * symbols, offset, times, steady, symbols, SYMBOLS)
    blend = blend_of(steady, times, rate, prior, symbols, known, memories, SYMBOLS)
    for first in range(0, symbols, SYMBOLS):
        t = first + tl.arange(0, SYMBOLS)[None, :]
        others = remembered(steady, 0, times, rate, t, symbols)
        each = cx.unit(cx.plus(others, cx.load(steady, t, True)))
        line = cx.rotation(offset * tl.load(times + t, t < symbols, 0.0))
        found = cx.times(cx.unit(cx.total(cx.scaled(each, blend), 0)), line)
        cx.store(phase, sender * symbols + t, found, t < symbols)


@triton.jit
def straighten(
    measured: tl.tensor,
    offset: tl.tensor,
    times: tl.tensor,
    steady: tl.tensor,
    symbols: tl.tensor,
    SYMBOLS: tl.constexpr,
) -> None:
    for first in range(0, symbols, SYMBOLS):
        t = first + tl.arange(0, SYMBOLS)
        line = cx.rotation(offset * tl.load(times + t, t < symbols, 0.0))
        cx.store(steady, t, cx.times_conj(cx.load(measured, t, t < symbols), line), True)
    tl.debug_barrier()


@triton.jit
def blend_of(
    steady: tl.tensor,
    times: tl.tensor,
    rate: tl.tensor,
    prior: tl.tensor,
    symbols: tl.tensor,
    known: tl.tensor,
    memories: tl.tensor,
    SYMBOLS: tl.constexpr,
) -> tl.tensor:
    """Each memory's weight, by how well it predicts the data symbols."""
    memory = tl.arange(0, MEMORIES)[:, None]
    fit = tl.load(prior + memory, memory < memories, -float("inf"))
    for first in range(known, symbols, SYMBOLS):
        t = first + tl.arange(0, SYMBOLS)[None, :]
        others = cx.unit(remembered(steady, 0, times, rate, t, symbols))
        fit += 2 * summed(cx.times_conj(cx.load(steady, t, t < symbols), others)[0], 1)
    odds = tl.exp(fit - tl.max(fit))
    return odds / tl.sum(odds)


@triton.jit
def remembered(
    values: tl.tensor,
    rows: tl.tensor,
    times: tl.tensor,
    rate: tl.tensor,
    t: tl.tensor,
    symbols: tl.tensor,
) -> cx.Pair:
    """``Σ exp(-rate |Δt|) values`` over all symbols but ``t``. Each memory's begin at ``rows``."""
    now = tl.load(times + t, t < symbols, 0.0)[None, :, :]
    zeros = tl.zeros((MEMORIES, t.shape[1]), tl.float32)
    real, imag = zeros, zeros
    for first in range(0, symbols, _SOURCES):
        source = first + tl.arange(0, _SOURCES)[:, None, None]
        apart = tl.abs(tl.load(times + tl.minimum(source, symbols - 1)) - now)
        weight = tl.minimum(apart, 1.0) * tl.exp(-rate[None, :, :] * apart)
        earlier = cx.load(values, rows + source, True)
        real += tl.sum(weight * earlier[0], 0)
        imag += tl.sum(weight * earlier[1], 0)
    return real, imag
