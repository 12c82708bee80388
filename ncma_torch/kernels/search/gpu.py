"""Launches the Triton search, for single precision.

The detector's places are cut into runs that can hold one peak each. Every run keeps its own entry
in all lists, so the host need not know how many candidates there are.
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.detect.gpu import detect
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.search import reference
from ncma_torch.kernels.search.candidates import LEAD, PEAK
from ncma_torch.kernels.search.confirming import Spans
from ncma_torch.kernels.verify import gpu as verifying

_RUNS = verifying.MOST  # Of a program: about as many as a usual frame is long.


@gpu.or_twin(reference.search)
def search(
    samples: Tensor,
    offset: Tensor,
    weights: Tensor,
    noise: float | None,
    cell_tables: Sequence[Tensor],
    users: int,
    span_sizes: Sequence[int],
) -> tuple[Tensor, ...]:
    cells, spans = Cells(*cell_tables), Spans(*span_sizes)
    gpu.needs(noise is not None and len(samples) > 0 and verifying.can_weigh(samples, cells, users))
    assert noise is not None
    outputs = reference.new_outputs(samples, offset, weights, noise, cells, users)
    (rows, antennas, _), total, size = samples.shape, len(outputs[1]), cells.fft_size
    level, similarity = detect(samples, offset, weights, size, LEAD)
    row, first, common = map(torch.empty_like, outputs[1:4])
    kinds, tries = (row.new_empty(total, dtype=torch.int8) for _ in range(2))
    results = common.new_zeros(total, verifying.EVIDENCE + users)

    def launch(name: str, *arguments: Any) -> None:
        sizes = total, total // rows, size, spans.early, results.shape[1]
        gpu.launch(
            f"search.{name}",
            -(-total // _RUNS),
            *arguments,
            *sizes,
            RUNS=_RUNS,
            num_warps=8,
            **gpu.all_registers(),
        )

    def runs_in(distance: int) -> int:
        """The most runs between two starts so far apart; either may have moved half a symbol."""
        return (distance + size) // ((PEAK + 1) * (size // 4)) + 1

    peaks = level, gpu.rails(similarity), row, first, common, kinds, tries
    settings = level.shape[1], spans.training // (size // 4), noise / math.sqrt(antennas)
    launch("gpu_candidates.pick", *peaks, *settings)
    frames = samples, offset, row, first, common
    known = verifying.tables(cells, antennas, users, *spans.delays)
    # First the leaders are tried, then the others and the shifts. Each round tells what may follow.
    for last in False, True:
        verifying.weigh(frames, tries, results, cells, known, reference.EVIDENCE, _RUNS)
        astray, reach = kinds.new_full((rows, 1), verifying.OWN), spans.training + size
        window = spans.length, reach, runs_in(max(spans.length, reach)), runs_in(reach)
        launch("gpu_candidates.survey", results, first, kinds, tries, astray, int(last), *window)
        tries.view(rows, -1).bitwise_and_(astray)
    kept, near = torch.empty_like(kinds), runs_in(max(spans.training, spans.shadow))
    launch("gpu_rivals.keep_best", results, first, tries, kept, spans.training, spans.shadow, near)
    launch("gpu_rivals.pack", results, first, common, kept, kept.cumsum(0), *outputs)
    return outputs
