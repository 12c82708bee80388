"""The evidence for each user of a candidate, in plain torch."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch._precision import own_precision
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.training import channel_sums, despread, owned, repeat_frequency
from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.frames.windows import read_grid
from ncma_torch.kernels.phasors import TINY, power, rotation, unit
from ncma_torch.kernels.verify import timing

ENOUGH = 48  # Subcarriers whose delays alone can give all the evidence that is needed.
BY_CHANCE = 2.0  # Nats that data's repeats give at an antenna.
WIDE_SHARE = 0.7  # Of the evidence in the wide window counts, so that it adds few false alarms.


def least_evidence(cells: Cells, needed: float) -> float:
    """How much must come from the delays. With few subcarriers, repeats may give the rest."""
    return needed * min(len(cells.bins) / ENOUGH, 1) if len(cells.repeats) else needed


def wide_reach(prefix: int, reach: int, size: int) -> int:
    """Of a window that holds the whole prefix, and at most half of all delays."""
    return max(min(prefix // 2 + 1, size // 4), reach)


@conjugating
def verify(
    samples: Tensor,
    offset: Tensor,
    row: Tensor,
    start: Tensor,
    common: Tensor,
    cell_tables: Sequence[Tensor],
    users: int,
    reach: int,
    span: int,
    before: int,
    after: int,
    needed: float,
) -> tuple[Tensor, Tensor]:
    cells = Cells(*cell_tables)
    size = cells.fft_size
    firsts = start[:, None] + cells.starts[: cells.training_symbols]
    training = read_grid(samples, row, firsts, common, cells, offset)
    frequency = repeat_frequency(training, cells, common)[:, :users]
    phase = rotation(2 * math.pi * frequency[..., None] * cells.times[: firsts.shape[1]])
    sums = channel_sums(despread(training, cells.training[:users]), phase)
    response = unit(sums)  # Only phases count, so that a few loud subcarriers cannot pass.
    profile = power(timing.impulse_response(response, cells)) / len(cells.bins)
    antennas, least = samples.shape[1], least_evidence(cells, needed)
    evidence = len(cells.bins) * _surprise(profile, reach).sum(2).amax(-1)
    # Paths at both ends of the prefix gather in no narrow window.
    spread = _surprise(profile.mean(2), wide_reach(before + after, reach, size)).amax(-1)
    evidence = torch.maximum(evidence, len(cells.bins) * antennas * spread * WIDE_SHARE)
    # Antennas that all see the same strong data do not err independently.
    pairs = (response * response.roll(1, 2).conj()).unfold(-1, 4, 4).mean(-1)
    alike = ((power(pairs).mean((-2, -1)) - 0.25) / 0.75).relu()
    more = _repeating(training, cells)[:, :users] if least < needed else torch.zeros_like(evidence)
    bar = (needed * (1 + (antennas - 1) * alike) - more).clamp(min=least) + antennas
    evidence = (evidence + more) * (evidence > bar)

    there = (evidence > 0)[..., None]
    centre = timing.centre_of_paths((profile.sum(2).square() * there).sum(1), span)
    paths = (timing.delay_profile(sums, cells).sum(2) * there).sum(1)
    return evidence, centre + timing.least_move(paths, centre, before, after)


def _surprise(profile: Tensor, reach: int) -> Tensor:
    """Nats for each subcarrier, that so much of ``profile`` lies within ``reach`` of each delay."""
    size = profile.shape[-1]
    delays, chance = torch.arange(size, device=profile.device), (2 * reach + 1) / size
    apart = (delays[:, None] - delays + size // 2) % size - size // 2
    with own_precision(profile.device):
        share = (profile @ (apart.abs() <= reach).to(profile.dtype)).clamp(chance, 0.999)
    return chance * (chance / share).log() + (1 - chance) * ((1 - chance) / (1 - share)).log()


def _repeating(training: Tensor, cells: Cells) -> Tensor:
    """Nats ``[frames, users]`` against noise: ``-(n - 1) log(1 - |correlation|²)`` of n repeats."""
    first, second = (training[:, :, cells.repeats + later].flatten(2) for later in (0, 1))
    theirs = owned(cells).T
    with own_precision(training.device):
        energy = (power(first) + power(second)) @ theirs.real / 2
    alike = power(second * first.conj() @ theirs / (energy + TINY)).clamp(max=0.999)
    return ((1 - theirs.real.sum(0)) * (1 - alike).log() - BY_CHANCE).relu().sum(1)
