"""The evidence for each user of a candidate, in plain torch."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.training import channel_sums, despread, repeat_frequency
from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.frames.windows import read_grid
from ncma_torch.kernels.phasors import TINY, power, rotation, unit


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
    prefix: int,
    needed: float,
) -> tuple[Tensor, Tensor]:
    cells = Cells(*cell_tables)
    size, device = cells.fft_size, samples.device
    firsts = start[:, None] + cells.starts[: cells.training_symbols]
    training = read_grid(samples, row, firsts, common, cells, offset)
    frequency = repeat_frequency(training, cells, common)[:, :users]
    phase = rotation(2 * math.pi * frequency[..., None] * cells.times[: firsts.shape[1]])
    # Only phases count, so that a few loud subcarriers cannot pass for a channel.
    response = unit(channel_sums(despread(training, cells.training[:users]), phase))
    spectrum = response.new_zeros(*response.shape[:-1], size)
    spectrum = spectrum.index_copy(-1, cells.bins, response)
    profile = power(torch.fft.ifft(spectrum, norm="ortho")) / len(cells.bins)

    delays = torch.arange(size, device=device)
    apart = (delays[:, None] - delays + size // 2) % size - size // 2
    chance = (2 * reach + 1) / size
    share = (profile @ (apart.abs() <= reach).to(profile.dtype)).clamp(chance, 0.999)
    surprise = chance * (chance / share).log() + (1 - chance) * ((1 - chance) / (1 - share)).log()
    evidence = len(cells.bins) * surprise.sum(2).amax(-1)
    # Antennas that all see the same strong data do not err independently.
    pairs = (response * response.roll(1, 2).conj()).unfold(-1, 4, 4).mean(-1)
    alike = ((power(pairs).mean((-2, -1)) - 0.25) / 0.75).relu()
    antennas = samples.shape[1]
    evidence = evidence * (evidence > needed * (1 + (antennas - 1) * alike) + antennas)

    paths = (profile.sum(2).square() * (evidence > 0)[..., None]).sum(1)
    peak = paths.argmax(-1)
    offsets = apart.T[peak]
    paths = paths * (offsets.abs() <= prefix)
    return evidence, peak + ((paths * offsets).sum(-1) / (paths.sum(-1) + TINY)).round().long()
