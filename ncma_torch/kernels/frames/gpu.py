"""Launches the Triton kernels that read frames, for the launch code of other operators."""

from collections.abc import Sequence

from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.windows import columns, read_grid

_TILE = 1024  # Cells that a program holds at once.


def grid_tile(used: int) -> dict[str, int]:
    """A tile of ``SYMBOLS`` by ``USED`` cells, which holds whole symbols."""
    width = next(width for width in (64, 256, _TILE) if width >= used)
    return {"SYMBOLS": _TILE // width, "USED": width}


def dense(values: Tensor) -> Tensor:
    """As a kernel without strides reads it."""
    values = values.contiguous()
    if values.is_complex():
        return gpu.rails(values.resolve_neg())
    return values.resolve_neg().float() if values.is_floating_point() else values


def launch_on_grid(
    name: str, programs: int, tensors: Sequence[Tensor], cells: Cells, *sizes: float
) -> None:
    """For a kernel of tensors, the training's two sizes, other ``sizes`` and a ``grid_tile``."""
    known, used = cells.sent.shape
    options = grid_tile(used) | gpu.all_registers()
    gpu.launch(name, programs, *map(dense, tensors), known, used, *sizes, num_warps=8, **options)


def read_frames(frames: Sequence[Tensor], cells: Cells, symbols: int) -> tuple[Tensor, ...]:
    """``read_grid`` of the first ``symbols``: the training, the data cells and the pilots.

    The kernel has its own FFT, since windows that went through memory to a library's would
    triple the traffic. Only sizes that are no power of two do.

    Args:
        frames: ``samples``, ``offset``, ``row``, ``start`` and ``common``.

    Returns:
        Each contiguous, ``[frames, antennas, symbols, subcarriers]``.
    """
    samples, offset, row, start, common = frames
    (count, used), size, (_, antennas, length) = cells.sent.shape, cells.fft_size, samples.shape
    if size.bit_count() > 1 or length < size:
        firsts = start[:, None] + cells.starts[:symbols]
        grid = read_grid(samples, row, firsts, common, cells, offset)
        training, later = grid[:, :, :count].contiguous(), grid[:, :, count:]
        return training, columns(later, cells.data), columns(later, cells.pilots)
    shapes = (count, used), (symbols - count, len(cells.data)), (symbols - count, len(cells.pilots))
    found = tuple(samples.new_empty(len(row), antennas, *shape) for shape in shapes)
    if len(row):
        samples = samples.resolve_conj()  # This may change the strides.
        gpu.launch(
            "frames.gpu_windows.read_frames",
            len(row) * antennas,
            gpu.rails(samples),
            *map(dense, (offset, row.long(), start.long(), common)),
            *(cells.starts, cells.places, cells.ranks, *map(gpu.rails, (cells.twiddles, *found))),
            *(*samples.stride(), length, antennas, symbols, count, used, len(cells.data)),
            WINDOWS=_TILE // size,
            STAGES=size.bit_length() - 1,
            num_warps=8,
            **gpu.all_registers(),
        )
    return found
