"""All rounds of the Wiener filter for one slot, whose users share their evidence after each.

The stages meet only in memory. Each is a branch on a schedule, from which it also reads the sizes,
so that the compiler can keep nothing of one stage in registers during another.
"""

import triton
import triton.language as tl

from ncma_torch.kernels.gpu_language import kernel
from ncma_torch.kernels.wiener import (
    gpu_course,
    gpu_inverse,
    gpu_posterior,
    gpu_priors,
    schedule,
    tables,
)
from ncma_torch.kernels.wiener.gpu_tiles import PAIRS, PATHS, across, down, posterior_of, sums_of

_NEAR, _STAGES = tl.constexpr(2 * tables.REACH + 1), tl.constexpr(schedule.STAGES)


@kernel
def rounds(
    frequencies: tl.tensor,
    places: tl.tensor,
    limits: tl.tensor,
    sums: tl.tensor,
    profiles: tl.tensor,
    phases: tl.tensor,
    posteriors: tl.tensor,
    scratch: tl.tensor,
    clock: tl.tensor,
    plan: tl.tensor,
    turns: tl.int32,
    TERMS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """Renews ``phases``, and leaves ``posteriors``.

    Args:
        limits: ``[slots, 2]``: the terms, and the last Doppler spread that they follow.
        scratch: a slot's notes, its users' profiles and measurements, and its matrix.
        clock: the ``rates`` and ``prior`` of the phase's memories and the symbols' ``times``. Then
            comes a row for each Doppler spread: its ``wanders``, ``ratios`` and ``shapes``.
        plan: ``[turns, COLUMNS]``: the schedule.
    """
    slot = tl.program_id(0).to(tl.int64)
    users, bands, antennas, most = _four(plan + 3)
    symbols, _, delays, _ = _four(plan + 7)
    senders, there = slot * users + down(8), down(8) < users
    states = posterior_of(posteriors, senders, bands, antennas, most)[0]
    terms, top = tl.load(limits + 2 * slot), tl.load(limits + 2 * slot + 1)
    tl.store(states, tl.minimum(tl.load(places + senders, there, 0), top), there)
    tl.store(states + 1, terms, there)
    tl.store(states + 2, top, there)
    tl.store(states + 3, tl.load(frequencies + senders, there, 0.0), there)
    notes, count = scratch + slot * tl.load(plan + 11), users * (PATHS + 1) * delays
    for first in range(0, count, 512):
        at = first + across(512)
        tl.store(
            notes + schedule.NOTES + at,
            tl.load(profiles + slot * count + at, at < count),
            at < count,
        )
    tl.debug_barrier()
    buffers = (
        sums_of(sums, slot * users, bands, antennas, symbols)[0],
        phases + slot * users * symbols * 2,
        posterior_of(posteriors, slot * users, bands, antennas, most)[0],
        notes,
        clock,
    )
    for _turn in tl.range(turns, 0, -1, disable_licm=True):
        stages = tl.load(plan)
        for STAGE in tl.static_range(_STAGES):
            if stages & (1 << STAGE):
                _run(STAGE, plan, buffers, TERMS)
                tl.debug_barrier()
        plan += COLUMNS


@triton.jit
def _run(STAGE: tl.constexpr, row: tl.tensor, buffers: tl.tuple, TERMS: tl.constexpr) -> None:
    """One stage of a row of the schedule."""
    sums, phases, posteriors, notes, clock = buffers
    stages, user, band = tl.load(row), tl.load(row + 1), tl.load(row + 2)
    users, bands, antennas, most = _four(row + 3)
    symbols, training, delays, memories = _four(row + 7)
    state, means, by_path, by_term = posterior_of(posteriors, user, bands, antennas, most)
    scores, grams = sums_of(sums, user, bands, antennas, symbols)
    place, terms = tl.load(state).to(tl.int32), tl.load(state + 1).to(tl.int32)
    times, phase = clock + 2 * memories, phases + user * symbols * 2
    speed = times + symbols + place * (1 + (_NEAR + symbols) * most)
    time = speed + 1 + _NEAR * most, symbols, terms, most
    profiles, rows, padded = notes + schedule.NOTES, (PATHS + 1) * delays, tl.cdiv(symbols, 16) * 32
    profile, measured = profiles + user * rows, profiles + users * rows + user * padded
    matrix = profiles + users * (rows + padded)
    mean = means + band * antennas * most * PATHS * 2

    if STAGE == schedule.BLEND:
        if tl.load(speed) > 0:
            gpu_course.blend(measured, notes, clock, symbols, training, memories)
    elif STAGE == schedule.PHASE:
        frequency, wanders = tl.load(state + 3), tl.load(speed) > 0
        gpu_course.renew(measured, notes, phase, frequency, wanders, clock, symbols, memories)
    elif STAGE == schedule.POOL:
        gpu_priors.pool(notes, profile, profiles, users, delays)
    elif STAGE == schedule.PRIOR:
        powers = tl.where((stages & (1 << schedule.POOL)) != 0, notes + gpu_priors.POOLED, profile)
        gpu_priors.whiten(notes, powers, profile + delays, delays)
    elif STAGE == schedule.CLEAR:
        gpu_inverse.clear(matrix, terms * PATHS)
    elif STAGE == schedule.ASSEMBLE:
        gram = grams + band * symbols * PAIRS
        gpu_posterior.assemble(matrix, gram, notes + gpu_priors.PRECISION, time)
    elif STAGE == schedule.INVERT:
        gpu_inverse.invert(matrix, terms * PATHS)
    elif STAGE == schedule.PROJECT:
        score = scores + band * antennas * symbols * PATHS * 2
        gpu_posterior.project(score, phase, mean, antennas, time, TERMS)
    elif STAGE == schedule.SOLVE:
        gpu_posterior.solve(matrix, mean, antennas, time)
    elif STAGE == schedule.UNKNOWN:
        gpu_priors.add_unknown(notes, matrix, terms)
    elif STAGE == schedule.COVARIANCE:
        summed = by_term + band * most * most, by_path + band * PAIRS
        gpu_posterior.sum_covariance(matrix, *summed, time, training, TERMS)
    elif STAGE == schedule.LEARN:
        own = user, place, antennas, bands, delays
        gpu_priors.learn(notes, means, profile, speed + 1, own, time, TERMS)
    elif STAGE == schedule.MEASURE:
        gpu_course.measure(scores, means, measured, state + 3, times, bands * antennas, time, TERMS)
    else:
        chosen = gpu_priors.likeliest(notes, users, tl.load(state + 2).to(tl.int32))
        states = posterior_of(posteriors, down(8), bands, antennas, most)[0]
        tl.store(states, chosen, down(8) < users)


@triton.jit
def _four(values: tl.tensor) -> tl.tuple:
    return tl.load(values), tl.load(values + 1), tl.load(values + 2), tl.load(values + 3)
