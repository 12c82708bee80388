"""The gradient of channel smoothing in Triton. A program takes one user of a frame.

``to_design`` gathers the gradients of the filter and of the slope's angle, and at last holds that
of the slope.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.estimate.smoothing import gpu_parts as parts
from ncma_torch.kernels.estimate.smoothing.gpu_parts import DESIGN, LEAST_SIGNAL, WIDTH
from ncma_torch.kernels.gpu_language import kernel, summed


@kernel
def of_round(
    channel: tl.tensor,
    score: tl.tensor,
    information: tl.tensor,
    subcarriers: tl.tensor,
    middle: tl.tensor,
    bands: tl.tensor,
    bases: tl.tensor,
    shapes: tl.tensor,
    design: tl.tensor,
    estimate: tl.tensor,
    grad: tl.tensor,
    to_filled: tl.tensor,
    to_design: tl.tensor,
    antennas: tl.int32,
    used: tl.int32,
    count: tl.int32,
    width: tl.int32,
    spreads: tl.int32,
    last: tl.int32,
) -> None:
    """``grad`` is that of the result in the ``last`` round, else the next one's ``to_filled``."""
    sender, n = tl.program_id(0).to(tl.int64), tl.arange(0, WIDTH)
    ratio, slope, moved = parts.read_design(design + sender * DESIGN)
    shrink = parts.wiener(ratio, shapes, antennas * count, width, spreads)[0]
    cycles = cx.cycles_of(slope)
    to_shrink, to_angle = tl.zeros((WIDTH,), tl.float32), tl.zeros((WIDTH,), tl.float32)
    for antenna in range(antennas):
        line, written = (sender * antennas + antenna) * used, tl.zeros((), tl.int64)
        mean, there = parts.survey(channel, information, line, used)
        # The filter is its own adjoint, so a band's values and then its gradient pass through it.
        earlier = tl.zeros((WIDTH,), tl.float32), tl.zeros((WIDTH,), tl.float32)
        for passage in range(2 * count):
            band, back = passage // 2, passage % 2 == 1
            k, mask, own = parts.band_places(bands, band, count, width)
            values, _, weight = parts.filled(
                estimate, channel, score, information, mean, line + k, mask
            )
            ramp = parts.ramp_of(cycles, moved, subcarriers, middle, k, mask)
            outer = cx.scaled(cx.load(grad, line + k, own), tl.where(last == 1, there, 1 - weight))
            entering = cx.times_conj(cx.either(back, outer, values), ramp)
            coefficients = parts.analysed(entering, bases, band)
            passed = cx.times(parts.synthesised(cx.scaled(coefficients, shrink), bases, band), ramp)
            turning = cx.times_conj(cx.either(back, values, outer), passed)[1]
            to_angle += turning * tl.load(subcarriers + k, mask, 0.0)
            if back:
                to_shrink += cx.times_conj(coefficients, earlier)[0]
                _add(to_filled, line + k, passed, mask, k < written)
                written = tl.load(bands + band * width) + width
            earlier = coefficients
    to_design += sender * DESIGN
    to_shrink += tl.load(to_design + n, last == 0, 0.0)
    angle = tl.sum(to_angle) + tl.load(to_design + WIDTH, last == 0, 0.0)
    tl.debug_barrier()
    tl.store(to_design + n, to_shrink)
    tl.store(to_design + WIDTH, angle)


@kernel
def of_design(
    channel: tl.tensor,
    score: tl.tensor,
    information: tl.tensor,
    subcarriers: tl.tensor,
    middle: tl.tensor,
    bands: tl.tensor,
    bases: tl.tensor,
    shapes: tl.tensor,
    design: tl.tensor,
    beyond: tl.tensor,
    to_filled: tl.tensor,
    to_design: tl.tensor,
    antennas: tl.int32,
    used: tl.int32,
    count: tl.int32,
    width: tl.int32,
    spreads: tl.int32,
) -> None:
    """The filter came from the first round's coefficients, whose ``to_filled`` this adds to."""
    sender, n = tl.program_id(0).to(tl.int64), tl.arange(0, WIDTH)
    ratio, slope, moved = parts.read_design(design + sender * DESIGN)
    to_design += sender * DESIGN
    to_ratio = _through_wiener(
        tl.load(to_design + n), ratio, shapes, antennas * count, width, spreads
    )
    cycles, to_angle = cx.cycles_of(slope), tl.zeros((WIDTH,), tl.float32)
    for antenna in range(antennas):
        line = (sender * antennas + antenna) * used
        mean = parts.survey(channel, information, line, used)[0]
        # The first sweep finds the coefficients' power, whose gradient the second needs.
        energy, to_energy = tl.zeros((WIDTH,), tl.float32), tl.zeros((WIDTH,), tl.float32)
        for sweep in range(2):
            for band in range(count):
                k, mask, _ = parts.band_places(bands, band, count, width)
                values = parts.filled(channel, channel, score, information, mean, line + k, mask)[0]
                ramp = parts.ramp_of(cycles, moved, subcarriers, middle, k, mask)
                values = cx.times_conj(values, ramp)
                coefficients = parts.analysed(values, bases, band)
                if sweep == 0:
                    energy += cx.power(coefficients) / count
                else:
                    back = parts.synthesised(cx.scaled(coefficients, to_energy), bases, band)
                    to_angle -= cx.times_conj(back, values)[1] * tl.load(subcarriers + k, mask, 0.0)
                    _add(to_filled, line + k, cx.times(back, ramp), mask, mask)
            error, weights = parts.error_in(energy, beyond, width)
            to_energy = to_ratio - weights * tl.sum(to_ratio * (energy / error))
            to_energy = 2 * to_energy / (antennas * count) / error
    size = cx.power(slope)
    angle = tl.sum(to_angle) + tl.load(to_design + WIDTH)
    angle = tl.where(moved | (size == 0), 0.0, angle / tl.where(size == 0, 1.0, size))
    tl.store(to_design + WIDTH + 1, -slope[1] * angle)
    tl.store(to_design + WIDTH + 2, slope[0] * angle)


@kernel
def of_inputs(
    channel: tl.tensor,
    score: tl.tensor,
    information: tl.tensor,
    subcarriers: tl.tensor,
    once: tl.tensor,
    to_first: tl.tensor,
    to_second: tl.tensor,
    to_design: tl.tensor,
    to_channel: tl.tensor,
    to_score: tl.tensor,
    to_information: tl.tensor,
    antennas: tl.int32,
    used: tl.int32,
) -> None:
    """From the gradients of both rounds' inputs and of the slope. The first round gave ``once``."""
    sender = tl.program_id(0).to(tl.int64)
    to_design += sender * DESIGN + WIDTH
    to_slope = tl.load(to_design + 1), tl.load(to_design + 2)
    for antenna in range(antennas):
        line = (sender * antennas + antenna) * used
        mean = parts.survey(channel, information, line, used)[0]
        # The first sweep gathers the gradient of the mean information, which the second needs.
        to_mean = 0.0
        for sweep in range(2):
            for first in range(0, used, WIDTH):
                k = first + tl.arange(0, WIDTH)
                places, mask = line + k, k < used
                early, late = cx.load(to_first, places, mask), cx.load(to_second, places, mask)
                way, weight = parts.filled(
                    channel, channel, score, information, mean, places, mask
                )[1:]
                rest = cx.plus(way, cx.load(channel, places, mask))
                rest = cx.minus(rest, cx.load(once, places, mask))
                to_weight = cx.times_conj(early, way)[0] + cx.times_conj(late, rest)[0]
                to_weight = tl.where(weight < parts.MOST_WEIGHT, to_weight / mean, 0.0)
                own, upper = parts.neighbours(channel, subcarriers, line, k, used)
                if sweep == 0:
                    along = cx.times_conj(to_slope, cx.times_conj(upper, own))[0]
                    to_mean += tl.sum(along - to_weight * weight)
                else:
                    lower = parts.neighbours(channel, subcarriers, line, k - 1, used)[0]
                    tilt = cx.plus(cx.times(to_slope, lower), cx.times_conj(upper, to_slope))
                    direct = cx.plus(early, cx.scaled(late, weight))
                    cx.store(to_channel, places, cx.plus(direct, cx.scaled(tilt, mean)), mask)
                    share = weight / tl.load(information + places, mask, 1.0)
                    to_change = cx.scaled(cx.plus(early, late), share)
                    cx.store(to_score, places, to_change, mask)
                    to_trust = to_weight + to_mean / used - cx.times_conj(to_change, way)[0]
                    tl.store(to_information + places, to_trust, mask)


@triton.jit
def _through_wiener(
    to_shrink: tl.tensor,
    ratio: tl.tensor,
    shapes: tl.tensor,
    looks: tl.tensor,
    width: tl.tensor,
    spreads: tl.tensor,
) -> tl.tensor:
    """The gradient of ``ratio``."""
    _, shape, expected, chance = parts.wiener(ratio, shapes, looks, width, spreads)
    pull = to_shrink[None, :] / expected
    gain = summed(pull, 1)
    to_fit = looks * chance * (gain - tl.sum(chance * gain)) / expected
    to_expected = pull * chance / expected + to_fit * (1 - ratio[None, :] / expected)
    to_signal = tl.sum(to_expected * shape) / width
    to_signal = tl.where(tl.sum(ratio) / width - 1 >= LEAST_SIGNAL, to_signal, 0.0)
    return tl.sum(to_fit, 0) + to_signal


@triton.jit
def _add(
    sums: tl.tensor, places: tl.tensor, values: cx.Pair, mask: tl.tensor, begun: tl.tensor
) -> None:
    """Add to what is there, where a sum has ``begun``. Bands overlap."""
    values = cx.plus(values, cx.load(sums, places, mask & begun))
    tl.debug_barrier()
    cx.store(sums, places, values, mask)
    tl.debug_barrier()
