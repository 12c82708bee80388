"""The native Wiener filter, for single-precision CPU tensors."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.estimate.gains.cpu import gain_arguments
from ncma_torch.kernels.estimate.noise import estimate_noise
from ncma_torch.kernels.wiener import reference
from ncma_torch.kernels.wiener.reference import Followed, Guess
from ncma_torch.kernels.wiener.tables import PATHS, Tables


@native.or_twin(reference.follow, torch.complex64)
def follow(matched: Tensor, energy: Tensor, *given: Any) -> Followed:
    guess, tables = _served(given)
    cells = native.packed(matched, energy.expand(*guess.phase.shape, -1))
    return _filtered(guess, tables, True, *cells)


@native.or_twin(reference.follow_pilots, torch.complex64)
def follow_pilots(
    training: Tensor, tones: Tensor, known: Tensor, columns: Tensor, length: int, *given: Any
) -> tuple[Tensor, ...]:
    guess, tables = _served(given)
    cells, count = tables.cells, tables.cells.training_symbols
    native.needs(len(cells.repeats) > 0 and bool((cells.pilots.diff() > 0).all()))
    training, sent, tones = native.packed(training, known[:, :count], tones)
    errors, level = guess.noise.new_empty(guess.noise.shape), guess.noise.new_empty(len(tones))
    given = *gain_arguments(guess.channel, guess.phase, None, None, cells), training, sent
    repeats = cells.repeats, guess.frequency.contiguous()
    native.call("repeat_errors", training.numel(), *given, *repeats, errors, level)
    least = estimate_noise(errors, len(cells.repeats), level)
    guess = reference.allow_for_speed(guess, least, length, cells)
    on_pilots = known[:, count:, cells.pilots].contiguous()
    new = _filtered(guess, tables, False, cells.pilots, training, tones, sent, on_pilots)

    drift = guess.drift if tables.filters.tracks_drift else None
    given = *gain_arguments(new.channel, new.phase, drift, new.variation, cells), training, sent
    native.call("training_errors", training.numel(), *given, errors)
    return *new, guess.drift, estimate_noise(errors, count, level)


def _served(given: tuple[Any, ...]) -> tuple[Guess, Tables]:
    guess, tables = reference.unpack(given)
    native.needs(len(tables.delays.paths) >= PATHS)
    return guess, tables


def _filtered(guess: Guess, tables: Tables, *known: Any) -> Followed:
    cells, filters, delays, (spreads, shapes, ratios), speeds = tables[:5]
    drift = guess.drift if filters.tracks_drift else torch.zeros_like(guess.drift)
    first = guess.channel, guess.phase, guess.frequency, drift, guess.doppler
    arguments = (
        *native.packed(*first, *reference.floor_and_colour(guess.noise)),
        *(cells.fft_size, cells.training_symbols, cells.subcarriers, cells.times),
        *(filters.decays, filters.prior, delays.basis, delays.edges, delays.places, *delays[3:-1]),
        delays.middle.item(),
        *native.packed(shapes, spreads, ratios, speeds.wanders),
    )
    new, groups = reference.new_outputs(guess, tables), reference.group_of(guess.doppler, tables)
    for group in groups.unique().tolist():
        sizes, slots = (tables.terms[group], tables.tops[group]), (groups == group).nonzero()[:, 0]
        native.call("follow", 8 * new.variation.numel(), *arguments, *sizes, slots, *known, *new)
    return new
