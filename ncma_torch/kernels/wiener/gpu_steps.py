"""Launches the kernels of the Wiener filter in turn. The host reads nothing between them."""

import math
from itertools import chain
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.estimate.tracking.gpu import drift_scale
from ncma_torch.kernels.wiener import reference, schedule
from ncma_torch.kernels.wiener.reference import Followed, Guess
from ncma_torch.kernels.wiener.tables import PATHS, Tables


class _Subspace(NamedTuple):
    """Of each sender, in units of each antenna's noise.

    Attributes:
        profile: ``[senders, 1 + PATHS, delays]``: the power at each delay, and then the responses
            of its eigenvectors.
        basis: ``[senders, used, PATHS, 2]``: those on each subcarrier.
        rest: ``[senders, antennas, used, 2]``: what they leave of the first channel.
        missed: ``[senders]``: the mean power of that.
        kept: ``[slots, users, symbols]``: the share of it that is not yet stale.
    """

    profile: Tensor
    basis: Tensor
    rest: Tensor
    missed: Tensor
    kept: Tensor


def launch(name: str, programs: int, *arguments: Any, **constants: Any) -> None:
    gpu.launch(f"wiener.{name}", programs, *arguments, **constants, **gpu.all_registers())


def filter_cells(cells: tuple[Any, ...], guess: Guess, tables: Tables) -> Followed:
    """``cells`` are the first arguments of the projection. ``guess.phase`` is overwritten."""
    (slots, users, antennas, used), delays = guess.channel.shape, tables.delays
    spreads, shapes, frame = (
        tables.dopplers.spreads,
        tables.dopplers.shapes.contiguous(),
        tables.cells,
    )
    (_, symbols, most), training, senders = shapes.shape, frame.training_symbols, slots * users
    sizes = users, antennas, used, delays.bands, symbols, training
    floor, colour = reference.floor_and_colour(guess.noise)
    space = _subspace(guess, floor, tables)
    sums = floor.new_empty(senders, delays.bands * symbols * (antennas * PATHS * 2 + PATHS**2))
    launch(
        "gpu_projection.project",
        senders * delays.bands * -(-symbols // 16) * (antennas + 1),
        *(*cells, gpu.rails(guess.phase), guess.drift, floor, colour, *space[1:], sums),
        *(delays.edges, frame.times, frame.subcarriers, *sizes, len(frame.pilots)),
        drift_scale(frame, tables.filters),
        PILOTS=cells[1] is not None,
    )
    posterior = _rounds(sums, space.profile, guess, tables)

    new, by_carrier = reference.new_outputs(guess, tables), floor.new_empty(senders, used)
    known = posterior, by_carrier, space.kept, floor, guess.channel.flatten(2).any(-1)
    launch(
        "gpu_gains.gains",
        senders * delays.bands * (antennas + 1),
        *(*known, space.basis, space.rest, gpu.rails(new.channel), gpu.rails(new.variation)),
        *(new.frequency, new.doppler, delays.edges, spreads, shapes, *sizes, most),
        TERMS=gpu.tile(most, 16),
    )
    launch(
        "gpu_gains.errors",
        slots * -(-(symbols - training) // 16) * -(-used // 64),
        *(*known, space.missed, new.error, shapes, *sizes, most),
        TERMS=gpu.tile(most, 16),
    )
    return new._replace(phase=guess.phase)


def _subspace(guess: Guess, floor: Tensor, tables: Tables) -> _Subspace:
    (slots, users, antennas, used), delays = guess.channel.shape, tables.delays
    senders, empty, channel = slots * users, floor.new_empty, gpu.rails(guess.channel)
    (width, size), count = delays.basis.shape, delays.paths.shape[1]
    sizes, banding = (users, antennas, used, delays.bands, width), (delays.places, delays.edges)
    centre, vectors = empty(senders), empty(senders, PATHS, 32)
    space = _Subspace(
        empty(senders, 1 + PATHS, count),
        empty(senders, used, PATHS, 2),
        empty(senders, antennas, used, 2),
        empty(senders),
        torch.special.bessel_j0(2 * math.pi * guess.doppler[..., None] * tables.cells.times),
    )
    launch(
        "gpu_profile.first_profile",
        senders,
        *(channel, floor, centre, space.profile[:, 0], *banding),
        *(gpu.rails(delays.near), gpu.rails(delays.scan), delays.scanned, delays.windows),
        *(delays.middle, *sizes, count, len(delays.scanned), tables.cells.fft_size),
    )
    tensors = space.profile[:, 0], vectors, delays.paths
    launch("gpu_subspace.eigenvectors", senders, *tensors, size, count, num_warps=1)
    launch(
        "gpu_subspace.subspace",
        senders,
        *(channel, floor, centre, vectors, *space[:4], *banding),
        *(gpu.rails(delays.basis), delays.paths, *sizes, size, count),
    )
    return space


def _rounds(sums: Tensor, profile: Tensor, guess: Guess, tables: Tables) -> Tensor:
    """Each sender's posterior, as ``gpu_tiles.posterior_of`` reads it."""
    (slots, users, antennas, _), (spreads, shapes, ratios) = guess.channel.shape, tables.dopplers
    (_, symbols, most), bands, filters = shapes.shape, tables.delays.bands, tables.filters
    limits = gpu.on_device(tuple(chain(*zip(tables.terms, tables.tops, strict=True))), sums.device)
    limits = limits.view(-1, 2)[reference.group_of(guess.doppler, tables)]
    places = torch.searchsorted(spreads, guess.doppler, out_int32=True)
    speeds = torch.cat([tables.speeds.wanders[:, None], ratios.flatten(1), shapes.flatten(1)], 1)
    clock = torch.cat([filters.rates, filters.prior, tables.cells.times, speeds.flatten()])
    size, per_band = -(-most * PATHS // 64) * 64, antennas * most * PATHS * 2 + PATHS**2 + most**2
    per_user = profile[0].numel() + -(-symbols // 16) * 32
    room = schedule.NOTES + users * per_user + (size + schedule.SPARE) * size
    sizes = antennas, most, symbols, tables.cells.training_symbols, profile.shape[-1]
    plan = schedule.schedule_of(users, bands, (*sizes, len(filters.prior), room), sums.device)
    posterior, scratch = (
        sums.new_empty(len(sums), 4 + bands * per_band),
        sums.new_empty(slots, room),
    )
    launch(
        "gpu_rounds.rounds",
        slots,
        *(guess.frequency, places, limits, sums, profile, gpu.rails(guess.phase), posterior),
        *(scratch, clock, plan, len(plan)),
        TERMS=gpu.tile(most, 16),
        COLUMNS=plan.shape[1],
        num_warps=8 if torch.version.hip else 4,  # AMD's GPUs have few registers for masks.
    )
    return posterior
