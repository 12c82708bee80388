"""Channel smoothing in Triton. A program takes one user of a frame, band by band."""

import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.estimate.smoothing import gpu_parts as parts
from ncma_torch.kernels.estimate.smoothing import reference
from ncma_torch.kernels.estimate.smoothing.gpu_parts import DESIGN, WIDTH
from ncma_torch.kernels.gpu_language import kernel

_LOUD, _QUIETER = tl.constexpr(reference.LOUD), tl.constexpr(reference.QUIETER)


@kernel
def smooth(
    channel: tl.tensor,
    score: tl.tensor,
    information: tl.tensor,
    subcarriers: tl.tensor,
    middle: tl.tensor,
    bands: tl.tensor,
    bases: tl.tensor,
    shapes: tl.tensor,
    beyond: tl.tensor,
    outer: tl.tensor,
    design: tl.tensor,
    smoothed: tl.tensor,
    antennas: tl.int32,
    used: tl.int32,
    count: tl.int32,
    width: tl.int32,
    spreads: tl.int32,
    rounds: tl.int32,
) -> None:
    sender, n = tl.program_id(0).to(tl.int64), tl.arange(0, WIDTH)
    zeros = tl.zeros((WIDTH,), tl.float32)

    steps = zeros, zeros
    for antenna in range(antennas):
        line = (sender * antennas + antenna) * used
        mean = parts.survey(channel, information, line, used)[0]
        for first in range(0, used, WIDTH):
            lower, upper = parts.neighbours(channel, subcarriers, line, first + n, used)
            steps = cx.plus(steps, cx.scaled(cx.times_conj(upper, lower), mean))
    slope = tl.sum(steps[0]), tl.sum(steps[1])
    cycles = cx.cycles_of(slope)

    # The coefficients' power, without the mean delay and then without that of the prefix's middle.
    ratio, left, moved = zeros, 0.0, False
    for other in range(2):
        ratios, outermost = zeros, zeros
        for antenna in range(antennas):
            line = (sender * antennas + antenna) * used
            mean = parts.survey(channel, information, line, used)[0]
            energy = zeros
            for band in range(count):
                k, mask, _ = parts.band_places(bands, band, count, width)
                values = parts.filled(channel, channel, score, information, mean, line + k, mask)[0]
                ramp = parts.ramp_of(cycles, other == 1, subcarriers, middle, k, mask)
                energy += cx.power(parts.analysed(cx.times_conj(values, ramp), bases, band)) / count
            ratios += energy / parts.error_in(energy, beyond, width)[0] / antennas
            outermost += energy * mean / antennas
        found = tl.sum(outermost * tl.load(outer + n, n < width, 0.0))
        moved = (left > _LOUD) & (left > found * _QUIETER)
        ratio, left = tl.where(moved | (other == 0), ratios, ratio), found
    design += sender * DESIGN
    tl.store(design + n, ratio)
    tl.store(design + WIDTH, slope[0])
    tl.store(design + WIDTH + 1, slope[1])
    tl.store(design + WIDTH + 2, tl.where(moved, 1.0, 0.0))

    # Later rounds work in place: no band reads what an earlier one has written in that round.
    shrink = parts.wiener(ratio, shapes, antennas * count, width, spreads)[0]
    for antenna in range(antennas):
        line, estimate = (sender * antennas + antenna) * used, channel
        mean, there = parts.survey(channel, information, line, used)
        for _round in range(rounds):
            for band in range(count):
                k, mask, own = parts.band_places(bands, band, count, width)
                at = line + k
                values = parts.filled(estimate, channel, score, information, mean, at, mask)[0]
                ramp = parts.ramp_of(cycles, moved, subcarriers, middle, k, mask)
                kept = cx.scaled(parts.analysed(cx.times_conj(values, ramp), bases, band), shrink)
                values = cx.times(parts.synthesised(kept, bases, band), ramp)
                tl.debug_barrier()
                cx.store(smoothed, at, cx.scaled(values, there), own)
            tl.debug_barrier()
            estimate = smoothed
