"""Undoing the steps that an automatic gain control made inside frames."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Levels:
    """Gains for stretches of single antennas. Where stretches overlap, their gains multiply.

    Attributes:
        stretches: int64 ``[steps, 3]``: the antenna, the first sample, and the one after the last.
        decibels: ``[steps]``: what is added to each.
    """

    stretches: np.ndarray
    decibels: np.ndarray

    def after(self, sample: int, more: "Levels") -> "Levels":
        """Those that still matter from this sample on, with ``more``."""
        kept = self.stretches[:, 2] > sample
        return Levels(
            np.concatenate([self.stretches[kept], more.stretches]),
            np.concatenate([self.decibels[kept], more.decibels]),
        )

    def applied(self, samples: Tensor, first: int) -> Tensor:
        """To ``[antennas, samples]`` that begin at sample ``first``."""
        antennas, count = samples.shape
        edges = (self.stretches[:, 1:] - first).clip(0, count)
        if (edges[:, 0] == edges[:, 1]).all():
            return samples
        changes = np.zeros((antennas, count + 1))
        np.add.at(changes, (self.stretches[:, :1], edges), self.decibels[:, None] * [1, -1])
        decibels = torch.from_numpy(changes[:, :-1].cumsum(1)).float().to(samples.device)
        return samples * 10 ** (decibels / 20)
