"""Clock drift in Triton. A program takes one user of a frame."""

import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.estimate.tracking import reference
from ncma_torch.kernels.gpu_language import kernel

_SPREAD, _BLOCK = tl.constexpr(reference.DRIFT), tl.constexpr(reference.DRIFT_BLOCK)
_DRIFTS, _PILOTS = tl.constexpr(32), tl.constexpr(8)  # At once.


@kernel
def remove_drift(
    measured: tl.tensor,
    frequency: tl.tensor,
    parts: tl.tensor,
    times: tl.tensor,
    subcarriers: tl.tensor,
    places: tl.tensor,
    drifts: tl.tensor,
    drift: tl.tensor,
    symbols: tl.int32,
    known: tl.int32,
    pilots: tl.int32,
    count: tl.int32,
    drift_scale: tl.float32,
    SYMBOLS: tl.constexpr,
) -> None:
    sender = tl.program_id(0).to(tl.int64)
    parts, offset = parts + 2 * sender * (symbols - known) * pilots, tl.load(frequency + sender)

    # The mean of the trial drifts under a softmax, whose sums follow the best fit so far.
    best, mass, moment = -float("inf"), 0.0, 0.0
    cell = tl.arange(0, _BLOCK * _PILOTS)[None, :]
    for lowest in range(0, count, _DRIFTS):
        trial = lowest + tl.arange(0, _DRIFTS)[:, None]
        tried = tl.load(drifts + trial, trial < count, 0.0)
        fit = tl.where(trial < count, -(tried / _SPREAD) * (tried / _SPREAD) / 2, -float("inf"))
        for first in range(known, symbols, _BLOCK):
            t = first + cell // _PILOTS
            time = tl.load(times + t, t < symbols, 0.0)
            line = cx.rotation(offset * time)
            zeros = tl.zeros((_DRIFTS, _BLOCK * _PILOTS), tl.float32)
            sums = zeros, zeros
            for begin in range(0, pilots, _PILOTS):
                p = begin + cell % _PILOTS
                values = cx.load(parts, (t - known) * pilots + p, (t < symbols) & (p < pilots))
                number = tl.load(subcarriers + tl.load(places + p, p < pilots, 0))
                turn = cx.rotation(tried * (time * drift_scale * number))
                sums = cx.plus(sums, cx.times_conj(cx.times_conj(values, line), turn))
            fit += 2 * tl.sqrt(cx.power(cx.total(sums, 1)) + cx.TINY)
        top = tl.maximum(best, tl.max(fit))
        odds, fading = tl.exp(fit - top), tl.exp(best - top)
        mass, moment = mass * fading + tl.sum(odds), moment * fading + tl.sum(odds * tried)
        best = top
    found = moment / mass
    tl.store(drift + sender, found)

    for first in range(known, symbols, SYMBOLS):
        symbol = first + tl.arange(0, SYMBOLS)[:, None]
        slope = found * drift_scale * tl.load(times + symbol, symbol < symbols, 0.0)
        total = tl.zeros((SYMBOLS, 1), tl.float32), tl.zeros((SYMBOLS, 1), tl.float32)
        for begin in range(0, pilots, _PILOTS):
            pilot = begin + tl.arange(0, _PILOTS)[None, :]
            mask = (symbol < symbols) & (pilot < pilots)
            part = cx.load(parts, (symbol - known) * pilots + pilot, mask)
            cycles = slope * tl.load(subcarriers + tl.load(places + pilot, pilot < pilots, 0))
            total = cx.plus(total, cx.total(cx.times_conj(part, cx.rotation(cycles)), 1))
        cx.store(measured, sender * symbols + symbol, total, symbol < symbols)
