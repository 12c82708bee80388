"""The native verification, for single-precision CPU tensors."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.cpu import can_read_frames, frame_arguments
from ncma_torch.kernels.verify import reference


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
    frames = samples, offset, row, start, common, cells
    if not can_read_frames(samples, cells):
        return reference.verify(*frames, users, reach, prefix, needed)
    count, symbols = row.shape[0], cells.training_symbols
    evidence = samples.new_empty(count, users, dtype=torch.float32)
    centre = evidence.new_empty(count)
    work = count * samples.shape[1] * symbols * (cells.fft_size + prefix)
    arguments = frame_arguments(*frames, symbols, users)
    native.call("verify", work, *arguments, reach, prefix, needed, evidence, centre)
    return evidence, centre.long()
