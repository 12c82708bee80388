"""The gradient of phase smoothing in Triton, with the programs and tiles of the forward pass."""

import math

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.estimate.tracking.gpu_phase import (
    MEMORIES,
    blend_of,
    remembered,
    straighten,
)
from ncma_torch.kernels.gpu_language import kernel, summed

_TURN = tl.constexpr(2 * math.pi)


@kernel
def gradient(
    measured: tl.tensor,
    frequency: tl.tensor,
    times: tl.tensor,
    rates: tl.tensor,
    prior: tl.tensor,
    grad: tl.tensor,
    steady: tl.tensor,
    scratch: tl.tensor,
    to_measured: tl.tensor,
    to_frequency: tl.tensor,
    symbols: tl.int32,
    known: tl.int32,
    memories: tl.int32,
    SYMBOLS: tl.constexpr,
) -> None:
    """``scratch`` takes the gradient of each memory's prediction, and what bypasses them."""
    sender, memory = tl.program_id(0).to(tl.int64), tl.arange(0, MEMORIES)[:, None]
    offset, length = tl.load(frequency + sender), tl.cdiv(symbols, SYMBOLS) * SYMBOLS
    grad += 2 * sender * symbols
    steady += 2 * sender * length
    scratch += 2 * sender * (MEMORIES + 1) * length
    rate = tl.load(rates + memory, memory < memories, 0.0)
    straighten(measured + 2 * sender * symbols, offset, times, steady, symbols, SYMBOLS)
    blend = blend_of(steady, times, rate, prior, symbols, known, memories, SYMBOLS)

    # The first sweep gathers the gradient of the blend, which the second needs.
    to_blend, to_fit = tl.zeros((MEMORIES, 1), tl.float32), tl.zeros((MEMORIES, 1), tl.float32)
    to_offset = 0.0
    for sweep in range(2):
        for first in range(0, symbols, SYMBOLS):
            t = first + tl.arange(0, SYMBOLS)[None, :]
            time = tl.load(times + t, t < symbols, 0.0)
            outer = cx.times_conj(cx.load(grad, t, t < symbols), cx.rotation(offset * time))
            own, others = cx.load(steady, t, True), remembered(steady, 0, times, rate, t, symbols)
            each = cx.unit(cx.plus(others, own))
            mixed = cx.total(cx.scaled(each, blend), 0)
            to_mixed = _through_unit(outer, mixed)
            if sweep == 0:
                to_blend += summed(cx.times_conj(to_mixed, each)[0], 1)
                to_offset += tl.sum(cx.times_conj(outer, cx.unit(mixed))[1] * time)
            else:
                to_both = _through_unit(cx.scaled(to_mixed, blend), cx.plus(others, own))
                pull = tl.where(t >= known, 2 * to_fit, 0.0)
                to_others = cx.plus(to_both, _through_unit(cx.scaled(own, pull), others))
                direct = cx.total(cx.plus(to_both, cx.scaled(cx.unit(others), pull)), 0)
                cx.store(scratch, memory * length + t, to_others, True)
                cx.store(scratch, MEMORIES * length + t, direct, True)
        to_fit = blend * (to_blend - tl.sum(blend * to_blend))
    tl.debug_barrier()

    for first in range(0, symbols, SYMBOLS):
        t = first + tl.arange(0, SYMBOLS)[None, :]
        time = tl.load(times + t, t < symbols, 0.0)
        back = cx.total(
            remembered(scratch, memory[None, :, :] * length, times, rate, t, symbols), 0
        )
        to_own = cx.plus(back, cx.load(scratch, MEMORIES * length + t, True))
        turned = cx.times(to_own, cx.rotation(offset * time))
        cx.store(to_measured, sender * symbols + t, turned, t < symbols)
        to_offset -= tl.sum(cx.times_conj(to_own, cx.load(steady, t, True))[1] * time)
    tl.store(to_frequency + sender, to_offset * _TURN)


@triton.jit
def _through_unit(outer: cx.Pair, values: cx.Pair) -> cx.Pair:
    """The gradient of ``values``, from that of ``unit(values)``."""
    scale = tl.rsqrt(cx.power(values) + cx.TINY)
    direction = cx.scaled(values, scale)
    along = cx.scaled(direction, cx.times_conj(outer, direction)[0])
    return cx.scaled(cx.minus(outer, along), scale)
