"""Where frames may begin: the peaks of a cheap search for the repeats in their training."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from ncma_torch._batch import Batch

LEAD = 4  # Blocks before the first sample, for a frame at the very start.
PEAK = 4  # A peak is the highest within so many blocks.
THRESHOLD = 1.5  # In standard deviations of noise. It is low, since candidates are verified.
CLOSE = 2.5  # A peak this close to the highest nearby may be the true one.
STRONG = 4.0  # A peak this high is a frame, if perhaps whole subcarriers off.


@dataclass(frozen=True)
class Candidates(Batch):
    """Places where a frame may begin, in order.

    Attributes:
        start: right to within a fraction of a symbol, until it is verified.
        common: the users' common frequency offset, in cycles per sample.
        leading: false if a clearly better place is near.
        strong: true if noise cannot explain it.
    """

    row: Tensor
    start: Tensor
    common: Tensor
    leading: Tensor
    strong: Tensor


def pick(
    level: Tensor, similarity: Tensor, noise: float | None, size: int, training: int
) -> Candidates:
    """From the results of ``detect``. ``size`` is the FFT's, and ``training`` is in samples."""
    hop = size // 4
    if noise is None:  # Nothing repeats, so every place is a candidate.
        chosen = torch.zeros_like(similarity, dtype=torch.bool)
        chosen[:, ::2] = True
        highest, noise = torch.full_like(level, -math.inf), -1.0
    else:
        highest = _running_max(level, PEAK)
        chosen = level >= highest.clamp(min=THRESHOLD * noise)
        highest = _running_max(highest, max(training // hop - PEAK, 0))
    places = chosen.flatten().nonzero()[:, 0]
    row, block, level = places // chosen.shape[1], places % chosen.shape[1], level.take(places)
    common = similarity.take(places).angle() / (2 * math.pi * size)
    leading = level >= highest.take(places) - CLOSE * noise
    return Candidates(row, (block - LEAD) * hop, common, leading, level > STRONG * noise)


def _running_max(values: Tensor, reach: int) -> Tensor:
    """The greatest of non-negative values within ``reach`` places along the last axis."""
    values, width = functional.pad(values, (reach, reach)), 1
    while width < 2 * reach + 1:
        shift = min(width, 2 * reach + 1 - width)
        values, width = torch.maximum(values[..., shift:], values[..., :-shift]), width + shift
    return values
