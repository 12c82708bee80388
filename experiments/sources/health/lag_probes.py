"""Which antennas hear the same data as a reference antenna, frame by frame."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low

import torch
from torch import Tensor

from ncma_torch.experiments.sources.health.lag_search import ALIKE, CHUNK, likeness, stretch
from ncma_torch.experiments.sources.health.watch import Block, Phy
from ncma_torch.experiments.sources.spliced import Spliced
from ncma_torch.kernels.phasors import TINY
from ncma_torch.ofdm.front_end import Slots

RUN = 3  # Frames in a row that must be unlike: in one, the users' channels may cancel.
SMALL = 40  # Up to here a lag may be the channel's own.
_RUNS = 24  # That are tried in a block, unless its slots show where to look.
_SYMBOLS = 12


class Probes:
    """``usual`` holds small lags that do no harm, and are allowed for."""

    def __init__(self, phy: Phy) -> None:
        self.phy, self.reference, self.usual = phy, 0, Counter[int]()
        self.before: list[int] = []  # The last frames of earlier blocks.

    def run(self, block: Block, at: int) -> list[int]:
        """The starts of a frame and the next ones. Beyond the block they are guessed."""
        run = list(block.starts[at : at + RUN])
        steps = [b - a for a, b in pairwise([*self.before, *block.starts[-RUN:]])]
        period = max(median_low(steps or [0]), self.phy.length)
        return run + [run[-1] + period * (1 + n) for n in range(RUN - len(run))]

    def data(self, starts: Sequence[int]) -> list[int]:
        """Where chunks of these frames begin: behind the training, which all frames share."""
        first = self.phy.layout.training_length
        steps = range(first, max(self.phy.length - CHUNK, first) + 1, CHUNK)[:3]
        return sorted(start + step for start in starts for step in steps)

    def suspects(self, block: Block, antennas: list[int]) -> list[int]:
        """The cheap trigger: of a few runs of frames, those in which an antenna looks unlike."""
        samples, last = block.samples, len(block.starts) - 1
        offset, end = self.phy.layout.training_length - block.low, samples.shape[1] - CHUNK
        if end < 0:
            return []
        runs = _RUNS if block.slots is None else 1
        firsts = list(range(last, -1, -max(-(-last // runs), RUN)))
        places = [block.starts[min(n, last)] + offset for at in firsts for n in range(at, at + RUN)]
        rows = [(samples[each], self.usual[each]) for each in (self.reference, *antennas)]
        parts = [
            row.narrow(0, min(max(place + usual, 0), end), CHUNK)
            for row, usual in rows
            for place in places
        ]
        chunks, more = torch.stack(parts).view(len(rows), -1, CHUNK), []
        if block.slots is not None and last >= RUN:  # Still on the device: a GPU waits once.
            more = [self._least_alike(block.slots, antennas)]
            at = block.slots.start.unfold(0, RUN, 1)[more[0]][0] + offset
            parts = [row.unfold(0, CHUNK, 1)[(at + usual).clamp(0, end)] for row, usual in rows]
            chunks = torch.cat([chunks, torch.stack(parts)], 1)
        best = likeness(chunks[:1], chunks[1:]).view(len(antennas), -1, RUN).amax(-1).amin(0)
        values = torch.cat([best, *more]).tolist()
        firsts += map(int, values[len(best) :])
        return [first for first, value in zip(firsts, values, strict=False) if not value > ALIKE]

    def _least_alike(self, slots: Slots, antennas: list[int]) -> Tensor:
        """``[1]``: the run of slots in which an antenna agrees least, on two subcarriers."""
        y = slots.observation.y[:, :_SYMBOLS, :2].contiguous()
        one = y[..., self.reference].conj()
        products = torch.stack([one * y[..., each] for each in antennas]).flatten(0, 1)
        size = torch.view_as_real(products).abs().flatten(1).sum(1)
        common = torch.view_as_real(products.sum(1)).abs().flatten(1).sum(1)
        shares = (common / (size + TINY)).view(len(antennas), -1)
        width = min(2 * RUN - 1, shares.shape[1])
        return shares.unfold(1, width, 1).sum(-1).amin(0).argmin(0, True) + (width - RUN) // 2

    def unlike(self, signal: Spliced, starts: Sequence[int]) -> Tensor:
        """``[frames, antennas]``: true where one hears other data than the reference."""
        chunks = self._chunks(signal, starts)
        unlike = likeness(chunks[self.reference], chunks).mean(-1).T < ALIKE
        unlike[:, self.reference] = False
        return unlike

    def choose_reference(self, signal: Spliced, starts: Sequence[int]) -> None:
        """One that agrees with the most, so that a dead one hides no lag among the others."""
        chunks = self._chunks(signal, starts)
        choices = [self.reference, *range(min(len(chunks), 8))]
        self.reference = max(
            choices, key=lambda one: int((likeness(chunks[one], chunks).mean((1, 2)) > ALIKE).sum())
        )

    def _chunks(self, signal: Spliced, starts: Sequence[int]) -> Tensor:
        """``[antennas, frames, chunks, samples]``."""
        first, margin = min(starts), max(map(abs, [0, *self.usual.values()]))
        at = torch.tensor([self.data([start - first]) for start in starts], device="cpu") + margin
        samples = stretch(signal, first - margin, int(at.max()) + CHUNK + margin)
        rows = enumerate(samples.unfold(1, CHUNK, 1))
        return torch.stack([row[at + self.usual[antenna]] for antenna, row in rows])
