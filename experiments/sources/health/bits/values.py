"""A block's values as the file has them, and a sparse sample of those."""

import math

import numpy as np
import torch

from ncma_torch.experiments.sources.health.view import HostSamples
from ncma_torch.experiments.sources.health.watch import Block
from ncma_torch.experiments.sources.spliced import Mend

WINDOW = 16  # Points of the sample that are judged together.
_POINTS, _FARTHEST = 1536, 1024  # In a block, and samples between two.


class Values:
    """Indices count samples of the file from the block's ``low`` on.

    Attributes:
        sparse: ``[rails, WINDOW, windows]``, of every ``step``-th sample. Rails are I, Q, I, Q...
    """

    def __init__(self, block: Block) -> None:
        self.block, self.signal, self.low = block, block.signal, block.low
        self.tuned, samples, host = block.signal.at(block.done - 1), block.samples, block.host
        if self.tuned.ratio != 1 or self.tuned.centre:
            untuned = {"ratio": self.tuned.ratio**0, "centre": 0.0, "lags": (), "wraps": 0.0}
            self.signal = block.signal.mended(Mend(0, changes=untuned))
            self.low = int(self.signal.in_signal(torch.tensor(block.signal.source(block.low))))
            samples = self.signal.read(self.low, math.ceil(samples.shape[1] * self.tuned.ratio))
            host = HostSamples([samples])
        self._samples, self.count = samples.detach(), samples.shape[1]
        self.step = min(max(self.count // _POINTS, 16), _FARTHEST) | 1
        windows = self.count // self.step // WINDOW
        points = _rails(host.runs(self.step * np.arange(windows * WINDOW), 1)[..., 0])
        self.sparse = points.reshape(len(points), windows, WINDOW).transpose(0, 2, 1).copy()

    def around(self, window: int) -> tuple[int, np.ndarray]:
        """The first index and all values of a window and those on either side."""
        first = max(window - 1, 0) * WINDOW * self.step
        return first, self.rails(first, (window + 2) * WINDOW * self.step)

    def rails(self, first: int, stop: int) -> np.ndarray:
        return _rails(self._samples[:, first:stop].cpu().numpy())

    def sample(self, index: int) -> int:
        """Of the file."""
        return self.signal.source(self.low + index)

    def place(self, index: int) -> int:
        """Of the signal."""
        return int(self.block.signal.in_signal(torch.tensor(self.sample(index))))


def _rails(values: np.ndarray) -> np.ndarray:
    return np.array([values.real, values.imag]).swapaxes(0, 1).reshape(2 * len(values), -1)
