"""Which antennas hear the same data as a reference antenna, frame by frame."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low

import numpy as np
import torch
from torch import Tensor

from ncma_torch.experiments.sources.health.lags.search import ALIKE, CHUNK, likeness, stretch
from ncma_torch.experiments.sources.health.watch import Block, Phy
from ncma_torch.experiments.sources.spliced import Spliced
from ncma_torch.kernels.phasors import TINY, power

RUN = 3  # Frames in a row that must be unlike: in one, the users' channels may cancel.
SMALL = 40  # Up to here a lag may be the channel's own.
_RUNS = 24  # That are tried in a block, unless its slots show where to look.
HEARD = 2.0  # An SNR that other data in place of the training do not give.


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
        last, end = len(block.starts) - 1, block.samples.shape[1] - CHUNK
        if end < 0:
            return []
        runs = _RUNS if block.slots is None else 1
        firsts = list(range(last, -1, -max(-(-last // runs), RUN)))
        if block.slots is not None and last >= RUN:
            firsts.append(self._least_alike(block.measured.corner, antennas))
        frames = [block.starts[min(n, last)] for at in firsts for n in range(at, at + RUN)]
        places = np.array(frames) + (self.phy.layout.training_length - block.low)
        rows = self.reference, *antennas
        runs_at = {
            lag: block.host.runs(np.minimum(np.maximum(places + lag, 0), end), CHUNK)
            for lag in {self.usual[each] for each in rows}
        }
        chunks = np.array([runs_at[self.usual[each]][each] for each in rows])
        alike = likeness(chunks[:1], chunks[1:]).reshape(len(antennas), -1, RUN)
        best = alike.max(-1).min(0).tolist()
        return [first for first, value in zip(firsts, best, strict=True) if not value > ALIKE]

    def _least_alike(self, corner: np.ndarray, antennas: list[int]) -> int:
        """The run of slots in which an antenna agrees least, on two subcarriers."""
        rows = corner.transpose(3, 1, 2, 0)  # The slots come last, so that NumPy's loops are long.
        width, least = min(2 * RUN - 1, len(corner)), np.inf
        with np.errstate(all="ignore"):
            one = np.conjugate(rows[self.reference], order="C")
            for each in antennas:
                products = np.multiply(one, rows[each], order="C").view(np.float32)
                size, common = abs(products).sum((0, 1)), abs(products.sum(0)).sum(0)
                shares = (common[::2] + common[1::2]) / (size[::2] + size[1::2] + TINY)
                least = np.minimum(least, np.convolve(shares, np.ones(width), "valid"))
        return int(np.argmin(least)) + (width - RUN) // 2

    def cancel(self, block: Block, at: int, antenna: int) -> bool:
        """Whether both hear this run's training, and by it the users cancel in each slot."""
        if block.slots is None or at + RUN > len(block.starts):
            return False
        pair, pilots = [self.reference, antenna], block.slots.observation.pilots
        assert pilots is not None
        one, other = pilots.channel[at : at + RUN, :, pair].unbind(2)
        common = power((one.conj() * other).sum(1)).sum(-1)
        shares = common / ((power(one).sum(1) * power(other).sum(1)).sum(-1) + TINY)
        heard = block.measured.snr[at : at + RUN, pair].min() > HEARD
        return bool(heard and shares.max() < 3 * ALIKE)

    def unlike(self, signal: Spliced, starts: Sequence[int]) -> Tensor:
        """``[frames, antennas]``: true where one hears other data than the reference."""
        chunks = self._chunks(signal, starts)
        unlike = likeness(chunks[self.reference], chunks).mean(-1).T < ALIKE
        unlike[:, self.reference] = False
        return torch.from_numpy(unlike)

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
