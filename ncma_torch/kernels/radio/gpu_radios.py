"""The users' radios and the base station's in Triton: a program takes one signal, tile by tile.

An amplifier and a converter follow the signal's power, so it is read again, from the cache.
"""

import math

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel

_PER_DB = tl.constexpr(math.log(10) / 20)


@triton.jit
def _skewed(x: cx.Pair, q: cx.Pair) -> cx.Pair:
    return x[0] - q[1] * x[1], q[0] * x[1]


@triton.jit
def _amplified(x: cx.Pair, q: cx.Pair, drive: tl.tensor) -> cx.Pair:
    skewed = _skewed(x, q)
    driven = cx.power(skewed) * drive
    return cx.scaled(skewed, tl.sqrt(tl.rsqrt(1 + driven * driven)))


@kernel
def radiate(
    x: tl.tensor,
    shares: tl.tensor,
    steps: tl.tensor,
    earlier: tl.tensor,
    powers: tl.tensor,
    carrier: tl.tensor,
    rows: tl.int64,
    steps_stride: tl.int64,
    earlier_stride: tl.int64,
    length: tl.int32,
    terms: tl.int32,
    count: tl.int32,
    offset: tl.float32,
    deviation: tl.float32,
    iq_db: tl.float32,
    iq_degrees: tl.float32,
    drive: tl.float32,
    draws: tl.int32,
    walks: tl.int32,
    walked: tl.int32,
    SAMPLES: tl.constexpr,
) -> None:
    row, lanes, lead = tl.program_id(0).to(tl.int64), tl.arange(0, SAMPLES), (count - length) // 2
    x, amplifies = x + 2 * row * length, draws > 1
    gain = tl.exp((2 * tl.load(shares + row, amplifies, 0.5) - 1) * iq_db * _PER_DB)
    skew = iq_degrees / 360 * (2 * tl.load(shares + rows + row, amplifies, 0.5) - 1)
    q = cx.scaled(cx.rotation(skew), gain)
    frequency = offset * (2 * tl.load(shares + (draws - 1) * rows + row) - 1)

    zeros = tl.zeros((SAMPLES,), tl.float32)
    sent, skewed = zeros, zeros
    for first in range(0, length, SAMPLES):
        values = cx.load(x, first + lanes, first + lanes < length)
        sent += cx.power(values)
        skewed += cx.power(_skewed(values, q))
    energy = tl.sum(sent) + cx.TINY
    driven = tl.where(amplifies, drive / (tl.sum(skewed) / length + cx.TINY), 0.0)

    left, along = zeros, (zeros, zeros)
    for first in range(0, length, SAMPLES):
        values = cx.load(x, first + lanes, first + lanes < length)
        out = _amplified(values, q, driven)
        left += cx.power(out)
        along = cx.plus(along, cx.times_conj(out, values))
    scale = tl.sqrt(energy / (tl.sum(left) + cx.TINY))
    linear = cx.scaled(cx.total(along, 0), scale / energy)

    walk = tl.load(earlier + row * earlier_stride, walked > 0, 0.0) * tl.sqrt(lead * 1.0)
    for first in range(0, count, SAMPLES):
        place = first + lanes
        at = place - lead
        inside = (at >= 0) & (at < length)
        some = tl.load(steps + row * steps_stride + at, inside & (walks > 0), 0.0)
        turn = cx.rotation(frequency * place + deviation * (walk + tl.cumsum(some, 0)))
        walk += tl.sum(some)
        cx.store(carrier, row * length + at, cx.times(turn, linear), inside)
        term = cx.times(_amplified(cx.load(x, at, inside), q, driven), cx.scaled(turn, scale))
        for order in range(terms):
            cx.store(powers, (row * terms + order) * count + place, term, place < count)
            term = cx.scaled(term, place / count - 0.5)


@triton.jit
def _heard(
    samples: tl.tensor,
    noise: tl.tensor,
    places: tl.tensor,
    mask: tl.tensor,
    scale: tl.tensor,
    offset: cx.Pair,
) -> cx.Pair:
    signal = cx.scaled(cx.load(samples, places, mask), scale)
    return cx.plus(cx.plus(signal, cx.load(noise, places, mask)), offset)


@triton.jit
def _rounded(rail: tl.tensor, step: tl.tensor, top: tl.tensor) -> tl.tensor:
    return (tl.minimum(tl.maximum(tl.floor(rail / step), -top), top - 1) + 0.5) * step


@kernel
def sample(
    samples: tl.tensor,
    noise: tl.tensor,
    signal: tl.tensor,
    angle: tl.tensor,
    start: tl.tensor,
    out: tl.tensor,
    antennas: tl.int64,
    count: tl.int32,
    length: tl.int32,
    kept: tl.int32,
    scale: tl.float32,
    dc: tl.float32,
    top: tl.float32,
    placed: tl.int32,
    SAMPLES: tl.constexpr,
) -> None:
    """``top`` is half the converter's steps, or 0 without one."""
    row, lanes, before = tl.program_id(0).to(tl.int64), tl.arange(0, SAMPLES), (count - length) // 2
    size = tl.sqrt(dc * tl.load(signal + row, dc > 0, 0.0))
    offset = cx.scaled(cx.rotation(tl.load(angle + row, dc > 0, 0.0)), size)
    energy = tl.zeros((SAMPLES,), tl.float32)
    for first in range(0, tl.where(top > 0, length, 0), SAMPLES):
        inside = first + lanes < length
        heard = _heard(samples, noise, row * count + before + first + lanes, inside, scale, offset)
        energy += tl.where(inside, cx.power(heard), 0.0)
    step = 4 * tl.sqrt(tl.sum(energy) / length / 2) / tl.where(top > 0, top, 1.0) + cx.TINY
    begin = before - tl.load(start + row // antennas, placed > 0, kept - length)
    for first in range(0, kept, SAMPLES):
        at = first + lanes
        place = tl.where(begin + at < 0, begin + at + count, begin + at)
        real, imag = _heard(samples, noise, row * count + place, at < kept, scale, offset)
        if top > 0:
            real, imag = _rounded(real, step, top), _rounded(imag, step, top)
        cx.store(out, row * kept + at, (real, imag), at < kept)
