"""The air in Triton: threads take neighbouring bins of a spectrum, or neighbouring draws."""

import math

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel

_TURN = tl.constexpr(2 * math.pi)


@triton.jit
def _scrambled(words: tl.tensor) -> tl.tensor:
    words = (words ^ words >> 16) * 0x21F0AAAD
    words = (words ^ words >> 15) * 0x735A2D97
    return words ^ words >> 15


@triton.jit
def _share(places: tl.tensor, key: tl.tensor) -> tl.tensor:
    words = (places + tl.load(key)).to(tl.uint32)
    salt = tl.load(key + 1).to(tl.uint32)
    return ((_scrambled(_scrambled(words) ^ salt) >> 1).to(tl.float32) + 0.5) * 2.0**-31


@kernel
def gaussian(
    keys: tl.tensor, out: tl.tensor, count: tl.int64, tiles: tl.int64, DRAWS: tl.constexpr
) -> None:
    program = tl.program_id(0).to(tl.int64)
    row, place = program // tiles, program % tiles * DRAWS + tl.arange(0, DRAWS)
    size = tl.sqrt(tl.abs(tl.log(_share(2 * place, keys + 2 * row))))
    turn = cx.rotation(_share(2 * place + 1, keys + 2 * row))
    cx.store(out, row * count + place, cx.scaled(turn, size), place < count)


@kernel
def propagate(
    spectra: tl.tensor,
    channel: tl.tensor,
    paths: tl.tensor,
    error: tl.tensor,
    delay: tl.tensor,
    gain: tl.tensor,
    out: tl.tensor,
    antennas: tl.int64,
    users: tl.int64,
    terms: tl.int64,
    count: tl.int64,
    width: tl.int64,
    groups: tl.int64,
    tiles: tl.int64,
    TAPS: tl.constexpr,
    ANTENNAS: tl.constexpr,
    BINS: tl.constexpr,
) -> None:
    """``width`` is the channel's last axis: its taps, its bins, or 1 if it is flat."""
    program = tl.program_id(0).to(tl.int64)
    slot = program // (groups * tiles)
    antenna = (program % groups * ANTENNAS + tl.arange(0, ANTENNAS))[:, None]
    place = (program // groups % tiles * BINS + tl.arange(0, BINS))[None, :]
    inside, there, row = place < count, antenna < antennas, slot * antennas + antenna
    cycles = tl.where(2 * place < count, place, place - count).to(tl.float32)
    zeros = tl.zeros((ANTENNAS, BINS), tl.float32)
    total = zeros, zeros
    for user in range(users):
        sender = slot * users + user
        fast = tl.load(error + sender)
        sent = cx.load(spectra, (sender * terms + terms - 1) * count + place, inside)
        for done in range(1, terms):
            order = terms - done
            slope = cycles * (fast * _TURN / (1 + fast) / order)
            lower = cx.load(spectra, (sender * terms + order - 1) * count + place, inside)
            sent = lower[0] - slope * sent[1], lower[1] + slope * sent[0]
        late = cx.rotation(cycles * (-tl.load(delay + sender) / count))
        sent = cx.times(sent, cx.scaled(late, tl.load(gain + sender) / (1 + fast)))
        first = (row * users + user) * width
        if TAPS:
            h = zeros, zeros
            for tap in range(width):
                path = cx.load(paths, tap * count + place, inside)
                h = cx.plus(h, cx.times(cx.load(channel, first + tap, there), path))
        else:
            h = cx.load(channel, first + place * (width > 1), there & inside)
        total = cx.plus(total, cx.times(h, sent))
    cx.store(out, row * count + place, total, there & inside)


@kernel
def interfere(
    spectrum: tl.tensor,
    shares: tl.tensor,
    gains: tl.tensor,
    values: tl.tensor,
    level: tl.tensor,
    out: tl.tensor,
    slots: tl.int64,
    antennas: tl.int64,
    count: tl.int32,
    bins: tl.int32,
    spacing: tl.int32,
    share: tl.float32,
    low: tl.float32,
    high: tl.float32,
    BINS: tl.constexpr,
) -> None:
    """Subcarriers are ``spacing`` bins apart."""
    row = tl.program_id(0).to(tl.int64)
    slot = row // antennas
    hit = tl.load(shares + slots + slot) < share
    gain = cx.scaled(cx.load(gains, row, hit), tl.sqrt(tl.load(level + slot) * count / bins))
    subcarrier = tl.floor(low + (high - low) * tl.load(shares + slot)).to(tl.int32)
    begin = ((subcarrier * spacing - spacing // 2) % count + count) % count
    for first in range(0, count, BINS):
        place = first + tl.arange(0, BINS)
        at = tl.where(place < begin, place + count, place) - begin
        added = cx.times(gain, cx.load(values, slot * bins + at, at < tl.where(hit, bins, 0)))
        given = cx.load(spectrum, row * count + place, place < count)
        cx.store(out, row * count + place, cx.plus(given, added), place < count)
