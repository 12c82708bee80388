"""The search in plain torch, around the operators ``detect`` and ``verify``."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.detect import detect
from ncma_torch.kernels.detect.reference import count_places
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.search.candidates import LEAD, PEAK, Candidates, pick
from ncma_torch.kernels.search.confirming import Spans, confirm
from ncma_torch.kernels.verify import verify

EVIDENCE = 15.0  # In nats; each antenna adds one.


def new_outputs(samples: Tensor, *others: Any) -> tuple[Tensor, ...]:
    """With room for every peak that the detector can have."""
    size, users = Cells(*others[3]).fft_size, others[4]
    room = samples.shape[0] * ((count_places(samples, size, LEAD) + PEAK) // (PEAK + 1))
    count, row, start = (samples.new_empty(s, dtype=torch.int64) for s in ((), room, room))
    common = samples.new_empty(room, dtype=samples.dtype.to_real())
    return count, row, start, common, samples.new_empty(room, users, dtype=torch.bool)


def search(
    samples: Tensor,
    offset: Tensor,
    weights: Tensor,
    noise: float | None,
    cells: Sequence[Tensor],
    users: int,
    span_sizes: Sequence[int],
) -> tuple[Tensor, ...]:
    count, *outputs = new_outputs(samples, offset, weights, noise, cells, users)
    if samples.is_meta:  # There are no peaks to pick without values.
        return count, *outputs
    size, spans = Cells(*cells).fft_size, Spans(*span_sizes)

    def verified(some: Candidates) -> tuple[Candidates, Tensor]:
        if not len(some.row):
            return some, some.common.new_zeros(0, users)
        frames = some.row, some.start - spans.early, some.common
        evidence, centre = verify(samples, offset, *frames, cells, users, *spans.delays, EVIDENCE)
        start = some.start + (centre + (size // 2 - spans.early)) % size - size // 2
        held = evidence.any(-1).nonzero()[:, 0]
        return replace(some, start=start)[held], evidence[held]

    noise = noise and noise / math.sqrt(samples.shape[1])
    level, similarity = detect(samples, offset, weights, size, LEAD)
    candidates = pick(level, similarity, noise, size, spans.training)
    found, present = confirm(verified, candidates, samples.shape[-1], size, spans)
    for output, values in zip(
        outputs, (found.row, found.start, found.common, present), strict=True
    ):
        output.zero_()[: len(values)] = values
    return count.fill_(len(present)), *outputs
