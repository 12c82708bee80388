"""The turn that all of a sender's paths share, which belongs to its oscillator."""

import math

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.estimate.tracking import gpu_phase
from ncma_torch.kernels.wiener.gpu_tiles import PATHS, across, down, mixed, read, read_paths

_TURN = tl.constexpr(2 * math.pi)


@triton.jit
def measure(
    score: tl.tensor,
    mean: tl.tensor,
    measured: tl.tensor,
    frequency: tl.tensor,
    times: tl.tensor,
    draws: tl.tensor,
    time: tl.tuple,
    TERMS: tl.constexpr,
) -> None:
    """Each symbol's measurement, less the turn of the old frequency. Then the turn that all paths
    share goes into the frequency."""
    shapes, symbols, terms, most = time
    old, steps, level = (
        tl.load(frequency),
        tl.zeros((16, 16), tl.float32),
        tl.zeros((16, 16), tl.float32),
    )
    for start in range(0, symbols, 16):
        t = start + down(16)
        now = read(shapes + start * most, symbols - start, terms, most, 16, TERMS)
        then = read(shapes + (start + 1) * most, symbols - start - 1, terms, most, 16, TERMS)
        when = tl.load(times + t, t < symbols, 0.0)
        apart = tl.load(times + t + 1, t + 1 < symbols, 0.0) - when
        sums = tl.zeros((16, 16), tl.float32), tl.zeros((16, 16), tl.float32)
        for draw in range(draws):
            coefficients = read_paths(mean + draw * most * PATHS * 2, terms, TERMS)
            course, later = mixed(now, coefficients), mixed(then, coefficients)
            steps += cx.times_conj(later, course)[1]
            level += cx.power(later) * apart
            scored = read_paths(score + (draw * symbols + start) * PATHS * 2, symbols - start, 16)
            sums = cx.plus(sums, cx.times_conj(scored, course))
        cx.store(measured, t, cx.times_conj(cx.total(sums, 1), cx.rotation(old * when)), True)
    change = tl.sum(steps) / (tl.sum(level) * _TURN + cx.TINY)
    tl.debug_barrier()
    tl.store(frequency, old + change)


@triton.jit
def blend(
    measured: tl.tensor,
    weights: tl.tensor,
    clock: tl.tensor,
    symbols: tl.tensor,
    training: tl.tensor,
    memories: tl.tensor,
) -> None:
    """Stores the weight of each memory of the phase."""
    memory = down(gpu_phase.MEMORIES)
    rate = tl.load(clock + memory, memory < memories, 0.0)
    times, prior = clock + 2 * memories, clock + memories
    found = gpu_phase.blend_of(measured, times, rate, prior, symbols, training, memories, 16)
    tl.store(weights + memory, found)


@triton.jit
def renew(
    measured: tl.tensor,
    weights: tl.tensor,
    phase: tl.tensor,
    frequency: tl.tensor,
    wanders: tl.tensor,
    clock: tl.tensor,
    symbols: tl.tensor,
    memories: tl.tensor,
) -> None:
    """The line of the new frequency, and if the phase ``wanders``, as much as the data bear out."""
    times, memory = clock + 2 * memories, down(gpu_phase.MEMORIES)
    for first in range(0, symbols, 16):
        t = first + across(16)
        turn = cx.rotation(frequency * tl.load(times + t, t < symbols, 0.0))
        if wanders:
            rate = tl.load(clock + memory, memory < memories, 0.0)
            others = gpu_phase.remembered(measured, 0, times, rate, t, symbols)
            each = cx.unit(cx.plus(others, cx.load(measured, t, True)))
            turn = cx.times(turn, cx.unit(cx.total(cx.scaled(each, tl.load(weights + memory)), 0)))
        cx.store(phase, t, turn, t < symbols)
