"""The spreads in Triton: a program takes a user or a slot, and its threads neighbouring cells."""

import math

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel
from ncma_torch.kernels.spreads import reference

_PER_BIN = tl.constexpr(1 / (2 * math.pi**2))
_UNEXPLAINED = tl.constexpr(reference.UNEXPLAINED)
_LEAKED = tl.constexpr(reference.LEAKED)
_NOISY = tl.constexpr(reference.NOISY)


@triton.jit
def _mean(
    values: tl.tensor, count: tl.tensor, SQUARES: tl.constexpr, CELLS: tl.constexpr
) -> tl.tensor:
    total = tl.zeros((CELLS,), tl.float32)
    for first in range(0, count, CELLS):
        at = first + tl.arange(0, CELLS)
        some = tl.load(values + at, at < count, 0.0)
        total += some * some if SQUARES else some
    return tl.sum(total) / count


@kernel
def spread_terms(
    channel: tl.tensor,
    noise_var: tl.tensor,
    doppler: tl.tensor,
    subcarriers: tl.tensor,
    out: tl.tensor,
    rows: tl.int64,
    users: tl.int64,
    antennas: tl.int32,
    used: tl.int32,
    fft_size: tl.int32,
    moves: tl.int32,
    CELLS: tl.constexpr,
) -> None:
    row, count, zeros = (
        tl.program_id(0).to(tl.int64),
        antennas * used,
        tl.zeros((CELLS,), tl.float32),
    )
    powers, alike = zeros, (zeros, zeros)
    for first in range(0, count, CELLS):
        at = first + tl.arange(0, CELLS)
        place = at % used
        step = tl.load(subcarriers + tl.minimum(place + 1, used - 1)) - tl.load(subcarriers + place)
        pair = (step == 1) & (at < count)
        low, high = (
            cx.load(channel, row * count + at, pair),
            cx.load(channel, row * count + at + 1, pair),
        )
        powers += cx.power(low) + cx.power(high)
        alike = cx.plus(alike, cx.times_conj(high, low))
    energy = tl.sum(powers) / 2
    lost = energy - tl.sqrt(cx.power((tl.sum(alike[0]), tl.sum(alike[1]))))
    scale = 1 / _mean(noise_var + row // users * count, count, False, CELLS)
    tl.store(out + row, tl.where(energy > 0, 1.0, 0.0))
    tl.store(out + rows + row, tl.load(doppler + row, moves > 0, 0.0))
    tl.store(out + 2 * rows + row, energy * scale)
    tl.store(out + 3 * rows + row, tl.maximum(lost, 0.0) * fft_size * fft_size * _PER_BIN * scale)


@kernel
def unexplained(
    tones: tl.tensor,
    training: tl.tensor,
    channel: tl.tensor,
    variation: tl.tensor,
    phase: tl.tensor,
    sent: tl.tensor,
    frequency: tl.tensor,
    drift: tl.tensor,
    noise_var: tl.tensor,
    columns: tl.tensor,
    subcarriers: tl.tensor,
    times: tl.tensor,
    repeated: tl.tensor,
    owners: tl.tensor,
    out: tl.tensor,
    users: tl.int32,
    antennas: tl.int32,
    used: tl.int32,
    trained: tl.int32,
    symbols: tl.int32,
    pilots: tl.int32,
    repeats: tl.int32,
    fft_size: tl.int32,
    moves: tl.int32,
    drifts: tl.int32,
    USERS: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    slot, lanes = tl.program_id(0).to(tl.int64), tl.arange(0, CELLS)
    training += 2 * slot * antennas * trained * used
    errors = tl.zeros((CELLS,), tl.float32)
    for first in range(0, antennas * repeats * used, CELLS):
        at = first + lanes
        inside = at < antennas * repeats * used
        cell = tl.load(repeated + at // used % repeats) * used + at % used
        owner = tl.load(owners + cell)
        offset = tl.load(frequency + slot * users + owner, (owner >= 0) & (owner < users), 0.0)
        cell += at // (repeats * used) * trained * used
        expected = cx.times(cx.load(training, cell, inside), cx.rotation(offset * fft_size))
        errors += cx.power(cx.minus(cx.load(training, cell + used, inside), expected))
    stated = _mean(noise_var + slot * antennas * used, antennas * used, False, CELLS)
    shown = tl.sum(errors) / (2 * antennas * tl.maximum(repeats, 1) * used)
    noise = tl.where(repeats > 0, shown, stated) * _NOISY
    late = (
        stated - noise - 2 * _mean(training, 2 * antennas * trained * used, True, CELLS) * _LEAKED
    )

    each, count, frame = tl.arange(0, USERS)[:, None], symbols * pilots, trained + symbols
    excess = tl.zeros((USERS, CELLS), tl.float32)  # On each user's own pilots.
    for first in range(0, antennas * count, CELLS):
        at = first + lanes
        inside, antenna, pilot = at < antennas * count, at // count, at % count
        symbol, column = trained + pilot // pilots, tl.load(columns + pilot % pilots)
        slope = tl.load(times + symbol) / fft_size * tl.load(subcarriers + column)
        heard = cx.load(tones, slot * antennas * count + at, inside)
        left, sender = heard, tl.full((CELLS,), -1, tl.int32)
        for user in range(users):
            row = slot * users + user
            value = cx.load(sent, user * count + pilot, inside)
            own, link = cx.power(value) > 0, row * antennas + antenna
            change = cx.load(variation, (link * frame + symbol) * used + column, own & (moves > 0))
            gain = cx.plus(cx.load(channel, link * used + column, own), change)
            turn = cx.rotation(slope * tl.load(drift + row, drifts > 0, 0.0))
            turn = cx.times(turn, cx.load(phase, row * frame + symbol, own))
            left = cx.minus(left, cx.times(gain, cx.times(turn, value)))
            sender = tl.where(own, user, sender)
        beyond = cx.power(left) - cx.power(heard) * _UNEXPLAINED - noise
        excess += tl.where(sender[None, :] == each, beyond[None, :], 0.0)
    tl.store(out + slot, tl.maximum(tl.max(tl.sum(excess, 1)), late) > 0)
