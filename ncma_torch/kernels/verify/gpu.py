"""Launches the Triton verification, for single precision."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.kernels import gpu
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.gpu import dense
from ncma_torch.kernels.verify import reference

OWN, SHIFTED = 1, 2  # Bits of a candidate's tries: as it is, and whole subcarriers away.
TOTAL, CENTRE, SHIFT, EVIDENCE = range(4)  # Columns of the results; the last, of the first user.
MOST_SHIFT = 3
MOST = 32  # Users, and candidates of a program.


def can_weigh(samples: Tensor, cells: Cells, users: int) -> bool:
    readable = cells.fft_size.bit_count() == 1 and samples.shape[-1] >= cells.fft_size
    fits = cells.fft_size <= 256 or not torch.version.hip  # Beyond, AMD's scalar registers spill.
    return readable and fits and len(cells.repeats) > 0 and users <= MOST


@gpu.or_twin(reference.verify)
def verify(*arguments: Any) -> tuple[Tensor, Tensor]:
    *frames, cell_tables, users, reach, span, before, after, needed = arguments
    samples, row, cells = frames[0], frames[2], Cells(*cell_tables)
    gpu.needs(can_weigh(samples, cells, users))
    results = samples.new_zeros(len(row), EVIDENCE + users, dtype=torch.float32)
    tries = row.new_full(row.shape, OWN, dtype=torch.int8)
    known = tables(cells, samples.shape[1], users, reach, span, before, after)
    weigh(frames, tries, results, cells, known, needed, 1)
    return results[:, EVIDENCE:].contiguous(), results[:, CENTRE].long()


def tables(
    cells: Cells, antennas: int, users: int, reach: int, span: int, before: int, after: int
) -> tuple[Tensor, Tensor]:
    """All that the kernel must know of a layout: its integers, and its floats."""
    (known, used), wide = (
        cells.sent.shape,
        reference.wide_reach(before + after, reach, cells.fft_size),
    )
    sizes = antennas, users, known, used, len(cells.repeats), reach, wide, span, before, after
    numbers = cells.places, cells.starts[:known], cells.owner, cells.repeats
    floats = (
        cells.twiddles,
        cells.times[:known],
        cells.subcarriers,
        cells.energy[:users],
        cells.training[:users],
    )
    return (
        torch.cat([indices(sizes, cells.owner.device), *numbers]).int(),
        torch.cat([dense(table).flatten() for table in floats]),
    )


def weigh(
    frames: Sequence[Tensor],
    tries: Tensor,
    results: Tensor,
    cells: Cells,
    known: Sequence[Tensor],
    needed: float,
    together: int,
) -> None:
    """Write the ``results`` of the candidates that hold a user, and leave the others as they are.

    A candidate that holds as it is gets no other try. Of the shifted ones, the best counts.

    Args:
        frames: ``samples``, ``offset``, ``row``, ``start`` and ``common``.
        known: the :func:`tables`.
        together: the candidates of a program, of which most may have no ``tries``.
    """
    samples, offset, row, start, common = frames
    (_, antennas, length), size = samples.shape, cells.fft_size
    room = 2 * (size + antennas * (cells.training_symbols + 1) * len(cells.bins))
    groups, lanes = -(-len(row) // together), 64 if torch.version.hip else 32
    programs, _ = gpu.share_out(max(groups, 1), 1, 4 * room)
    given = samples, offset, row.long(), start.long(), common.float(), tries, results
    tensors = *map(dense, given), *known, results.new_empty(programs, room)
    for first in range(0, groups, programs):
        gpu.launch(
            "verify.gpu_kernel.verify",
            min(programs, groups - first),
            *(*tensors, len(row), length, first * together, together, room, needed),
            SYMBOLS=min(4, 1024 // size),
            STAGES=size.bit_length() - 1,
            num_warps=min(max(size // lanes, 1), 8),
            **gpu.all_registers(),
        )
