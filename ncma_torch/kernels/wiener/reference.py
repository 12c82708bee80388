"""The Wiener filter for moving users in plain torch: from the slots to the senders, and back."""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._precision import own_precision
from ncma_torch.kernels.estimate import tracking
from ncma_torch.kernels.estimate.noise import estimate_noise
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.training import repeat_errors
from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.phasors import power
from ncma_torch.kernels.registration import like
from ncma_torch.kernels.wiener.rounds import Fit, wiener
from ncma_torch.kernels.wiener.tables import Tables

_SLOW = 0.25  # Cycles of Doppler shift in a frame, below which the first phase and drift hold.
_FAST, _SWOLLEN = 0.6, 3  # From so many, the first estimate of the noise may be so much too high.
_CELLS_AT_ONCE = {"cpu": 1 << 16}  # What a CPU's cache holds.
_CELLS_ELSEWHERE = 1 << 23


class Guess(NamedTuple):
    channel: Tensor
    phase: Tensor
    frequency: Tensor
    drift: Tensor
    noise: Tensor
    doppler: Tensor


class Followed(NamedTuple):
    channel: Tensor
    phase: Tensor
    frequency: Tensor
    variation: Tensor
    error: Tensor
    doppler: Tensor


def unpack(given: tuple[Any, ...]) -> tuple[Guess, Tables]:
    """The arguments that both operators end with."""
    count = len(Guess._fields)
    return Guess(*given[:count]), Tables.of(given[count:])


def new_outputs(guess: Guess, tables: Tables) -> Followed:
    slots, users, antennas, used = guess.channel.shape
    symbols = guess.phase.shape[-1]
    variation = guess.channel.new_empty(slots, users, antennas, symbols, used)
    error = guess.noise.new_empty(slots, antennas, symbols - tables.cells.training_symbols, used)
    channel, phase, frequency, doppler = like(
        guess.channel, guess.phase, guess.frequency, guess.doppler
    )
    return Followed(channel, phase, frequency, variation, error, doppler)


@conjugating
def follow_pilots(
    training: Tensor, tones: Tensor, known: Tensor, columns: Tensor, length: int, *given: Any
) -> tuple[Tensor, ...]:
    guess, tables = unpack(given)
    cells, level, least = tables.cells, power(training).mean((1, 2, 3)), guess.noise
    if len(cells.repeats):
        with own_precision(training.device):
            errors = between_repeats(training, guess.frequency, cells)
        least = estimate_noise(errors, len(cells.repeats), level)
    guess = allow_for_speed(guess, least, length, cells)
    received = torch.cat([training, pad(tones, (0, 1))[..., columns]], -2)
    new = follow(received[:, None] * known.conj()[:, None], power(known), *guess, *tables)

    count = cells.training_symbols
    gains = new.channel[..., None, :] + new.variation[..., :count, :]
    turn = tracking.cell_turn(new.phase, guess.drift, cells, tables.filters)
    faded = gains * (turn[:, :, :count] * known[:, :count])[:, :, None]
    errors = power(training - faded.sum(1)).mean(-2)
    return *new, guess.drift, estimate_noise(errors, count, level)


@conjugating
def follow(matched: Tensor, energy: Tensor, *given: Any) -> Followed:
    guess, tables = unpack(given)
    (slots, users), cells = guess.doppler.shape, tables.cells
    if not slots:
        return new_outputs(guess, tables)
    floor, colour = floor_and_colour(guess.noise)
    scale, weight = floor.sqrt()[:, None], colour[:, None, None]
    undone = tracking.cell_turn(torch.ones_like(guess.phase), guess.drift, cells, tables.filters)
    each_user = (
        matched * ((undone.conj() * weight)[:, :, None] / scale[..., None]),
        (energy * weight).expand(slots, users, -1, -1),
        guess.channel / scale,
        guess.phase,
        guess.frequency,
        guess.doppler,
    )
    room = _CELLS_AT_ONCE.get(matched.device.type, _CELLS_ELSEWHERE) // energy.shape[-3:].numel()
    with own_precision(matched.device):
        fit = _by_group(tables, group_of(guess.doppler, tables), max(room, 4), each_user)

    present = (guess.channel != 0).flatten(2).any(-1)
    gains = fit.gains * (scale * present[..., None, None])[..., None]
    channel = gains[..., : cells.training_symbols, :].mean(-2)
    error = (fit.error * present[..., None, None]).sum(1)[:, None] * floor[..., None]
    motion = gains - channel[..., None, :], error, fit.doppler * present
    return Followed(*(each.contiguous() for each in (channel, fit.phase, fit.frequency, *motion)))


def _by_group(tables: Tables, group: Tensor, room: int, each_user: tuple[Tensor, ...]) -> Fit:
    """Each slot's fit, ``[slots, users, ...]``, from its group's filter; ``room`` at a time."""
    (slots, users), groups = each_user[0].shape[:2], len(tables.terms)

    def fitted(number: int, rows: Tensor | slice) -> Fit:
        return wiener(tables, number, users, *(values[rows].flatten(0, 1) for values in each_user))

    if torch.compiler.is_exporting():  # A file cannot sort slots, so each takes every filter.
        parts = [fitted(number, slice(None)) for number in range(groups)]
        back = group * slots + torch.arange(slots, device=group.device)
    else:
        order, counts = group.argsort(stable=True), [0] * (groups - 1) + [slots]
        if not group.is_meta:
            counts = group.bincount(minlength=groups).tolist()
        parts = [
            fitted(number, rows)
            for number, members in enumerate(order.split(counts))
            if len(members)
            for rows in members.split(room)
        ]
        back = order.argsort()
    return Fit(
        *(torch.cat(each).unflatten(0, (-1, users))[back] for each in zip(*parts, strict=True))
    )


def allow_for_speed(guess: Guess, least: Tensor, length: int, cells: Cells) -> Guess:
    """Fast motion spoils the first phase and drift, and swells the first estimate of the noise.

    It hardly shows in ``least``, the noise between the repeats. Nor do paths past the prefix,
    though their leakage is true noise.
    """
    noise, slow = guess.noise, guess.doppler * length < _SLOW
    fast = guess.doppler.mean(-1) * length > _FAST
    return guess._replace(
        phase=guess.phase.where(slow[..., None], tracking.turn(guess.frequency, cells.times)),
        drift=guess.drift * slow,
        noise=least.clamp(noise / _SWOLLEN, noise).where(fast[:, None, None], noise),
    )


def floor_and_colour(noise: Tensor) -> tuple[Tensor, Tensor]:
    """The antennas share one filter. So each is scaled to its least noise, ``[slots, antennas,
    1]``, and they share a weight for each subcarrier, ``[slots, used]``."""
    floor = noise.amin(-1, keepdim=True)
    return floor, (floor / noise).mean(1)


def group_of(doppler: Tensor, tables: Tables) -> Tensor:
    return torch.bucketize(doppler.amax(1), tables.speeds.limits)


def between_repeats(training: Tensor, frequency: Tensor, cells: Cells) -> Tensor:
    """The noise ``[slots, antennas, used]`` that the repeats in the training show."""
    absent = len(cells.training) - frequency.shape[1]
    return repeat_errors(training, cells, pad(frequency, (0, absent)))
