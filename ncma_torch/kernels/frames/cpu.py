"""When the front end's native kernels apply, and the arguments that they share."""

from collections.abc import Sequence

from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.frames.cells import Cells


def can_read(cells: Cells) -> bool:
    return cells.repeats.numel() > 0 and cells.fft_size.bit_count() == 1


def frame_arguments(
    frames: Sequence[Tensor], cells: Cells, symbols: int, users: int
) -> tuple[object, ...]:
    """The first arguments of a kernel that reads so many ``symbols`` of each frame."""
    samples, offset, row, start, common = frames
    given = native.packed(samples, offset, row.long(), start.long(), common.float())
    windows = cells.starts[:symbols], cells.times[:symbols], cells.twiddles, cells.bins
    return *given, *windows, cells.owner, cells.sent, cells.repeats, cells.training.shape[0], users
