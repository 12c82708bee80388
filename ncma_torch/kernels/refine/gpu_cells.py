"""What soft symbols leave of each cell, in Triton. A program takes a run of a slot's cells."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel


@kernel
def weigh(
    y: tl.tensor,
    training: tl.tensor,
    tones: tl.tensor,
    mean: tl.tensor,
    variance: tl.tensor,
    channel: tl.tensor,
    phase: tl.tensor,
    drift: tl.tensor,
    noise: tl.tensor,
    fixed: tl.tensor,
    times: tl.tensor,
    subcarriers: tl.tensor,
    ranks: tl.tensor,
    variation: tl.tensor,
    by_user: tl.tensor,
    by_antenna: tl.tensor,
    weights: tl.tensor,
    users: tl.int32,
    antennas: tl.int32,
    known: tl.int32,
    symbols: tl.int32,
    used: tl.int32,
    data: tl.int32,
    drift_scale: tl.float32,
    MOVING: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    """``fixed`` is ``Cells.known``. The results have ascending subcarriers.

    Still users get their symbols times their phases ``by_user``, the residual ``by_antenna`` and
    each cell's ``weights``. Moving users get their energy ``by_user``, and what they match of each
    cell ``by_antenna``.
    """
    program, cells = tl.program_id(0).to(tl.int64), symbols * used
    runs = tl.cdiv(cells, CELLS)
    slot = program // runs
    run = (program % runs).to(tl.int32)
    cell = run * CELLS + tl.arange(0, CELLS)
    t, k, mask = cell // used, cell % used, cell < cells
    rank = tl.load(ranks + k).to(tl.int32)
    is_data, later = mask & (t >= known) & (rank < data), symbols - known
    place = (t - known) * data + rank
    slope = tl.load(times + t, mask, 0.0) * drift_scale * tl.load(subcarriers + k)

    doubt = tl.zeros((CELLS,), tl.float32)
    for user in range(users):
        sender = slot * users + user
        unsure = tl.load(variance + sender * later * data + place, is_data, 0.0)
        for antenna in range(antennas):
            link = sender * antennas + antenna
            gain = _gain(channel, variation, link, k, cell, used, cells, MOVING)
            doubt += (
                unsure * cx.power(gain) / tl.load(noise + (slot * antennas + antenna) * used + k)
            )
    weight = 1 / (1 + doubt)

    for antenna in range(antennas):
        line = slot * antennas + antenna
        left = cx.plus(
            cx.load(training, line * known * used + cell, t < known),
            cx.load(y, line * later * data + place, is_data),
        )
        tone = (line * later + t - known) * (used - data) + rank - data
        left = cx.plus(left, cx.load(tones, tone, mask & (t >= known) & (rank >= data)))
        # The first sweep takes all users out, and the second matches each with what is left.
        for sweep in tl.static_range(1 + MOVING):
            for user in range(users):
                sender = slot * users + user
                link, soft = sender * antennas + antenna, sender * later * data + place
                sent = cx.load(fixed, (user * symbols + t) * used + rank, mask)
                sent = cx.plus(sent, cx.load(mean, soft, is_data))
                turn = cx.rotation(tl.load(drift + sender) * slope)
                turn = cx.times(cx.load(phase, sender * symbols + t, mask), turn)
                h = cx.times(_gain(channel, variation, link, k, cell, used, cells, MOVING), turn)
                once = mask & (antenna == 0)
                if sweep == 0:
                    left = cx.minus(left, cx.times(h, sent))
                else:
                    lean = cx.power(sent) - tl.load(variance + soft, is_data, 0.0)
                    matched = cx.plus(cx.times_conj(left, sent), cx.scaled(h, lean))
                    cx.store(by_antenna, link * cells + cell, cx.scaled(matched, weight), mask)
                    tl.store(by_user + sender * cells + cell, cx.power(sent) * weight, once)
                if not MOVING:
                    cx.store(by_user, sender * cells + cell, cx.times(sent, turn), once)
        if not MOVING:
            cx.store(by_antenna, line * cells + cell, left, mask)
    if not MOVING:
        tl.store(weights + slot * cells + cell, weight, mask)


@triton.jit
def _gain(
    channel: tl.tensor,
    variation: tl.tensor,
    link: tl.tensor,
    k: tl.tensor,
    cell: tl.tensor,
    used: tl.tensor,
    cells: tl.tensor,
    MOVING: tl.constexpr,
) -> cx.Pair:
    """Of one user at one antenna, without its phase."""
    gain = cx.load(channel, link * used + k, True)
    if MOVING:
        gain = cx.plus(gain, cx.load(variation, link * cells + cell, cell < cells))
    return gain
