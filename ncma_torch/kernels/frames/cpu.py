"""When the front end's native kernels apply, and the arguments that they share."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.frames.cells import Cells


def can_read(samples: Tensor, fft_size: int) -> bool:
    return (
        samples.dtype == torch.complex64
        and fft_size.bit_count() == 1
        and native.active_kernels() != native.PLAIN
    )


def can_read_frames(samples: Tensor, cells: Cells) -> bool:
    return cells.repeats.numel() > 0 and can_read(samples, cells.fft_size)


def frame_arguments(
    samples: Tensor,
    offset: Tensor,
    row: Tensor,
    start: Tensor,
    common: Tensor,
    cells: Cells,
    symbols: int,
    users: int,
) -> tuple[object, ...]:
    """The first arguments of a kernel that reads so many ``symbols`` of each frame."""
    given = (t.contiguous() for t in (samples, offset, row.long(), start.long(), common.float()))
    windows = cells.starts[:symbols], cells.times[:symbols], cells.twiddles, cells.bins
    return *given, *windows, cells.owner, cells.sent, cells.repeats, cells.training.shape[0], users
