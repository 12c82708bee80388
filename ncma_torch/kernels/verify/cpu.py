"""Calls the C kernel for the test of candidate frames."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.cpu import can_read, frame_arguments
from ncma_torch.kernels.verify import reference, timing


@native.or_twin(reference.verify, torch.complex64)
def verify(*arguments: Any) -> tuple[Tensor, Tensor]:
    *frames, cell_tables, users, reach, span, before, after, needed = arguments
    samples, row, cells = frames[0], frames[2], Cells(*cell_tables)
    native.needs(can_read(cells))
    count, symbols = row.shape[0], cells.training_symbols
    evidence = samples.new_empty(count, users, dtype=torch.float32)
    centre = evidence.new_empty(count)
    work = count * samples.shape[1] * symbols * (cells.fft_size + span)
    inputs = frame_arguments(frames, cells, symbols, users)
    least = reference.least_evidence(cells, needed)
    wide = reference.wide_reach(before + after, reach, cells.fft_size)
    windows = timing.taper(cells, users), reach, wide, span, before, after
    native.call("verify", work, *inputs, *windows, needed, least, evidence, centre)
    return evidence, centre.long()
