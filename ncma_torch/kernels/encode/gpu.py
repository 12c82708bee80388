"""Launches the Triton encoder."""

from collections.abc import Sequence

from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.encode.matrix import CELLS, Matrix

_SLOTS = 8


def multiply(
    payload: Tensor,
    equations: Tensor,
    matrix: Matrix,
    singles: Sequence[int],
    doubles: Sequence[int],
    out: Tensor,
    zero: float,
    one: float,
) -> None:
    """Fill ``out``, ``[..., rows, symbols, carriers]``, with ``zero`` or ``one`` for each bit.

    ``matrix`` has the block of single codewords if there are such, and then those of double ones.
    """
    rows, size = payload.shape[-2:]
    plans = {row: (0, 1, row, row) for row in singles}
    for i, row in enumerate(doubles):
        plans[row] = (bool(singles) + 2 * (i & 1), 2, doubles[i & ~1], doubles[i | 1])
    plan = gpu.on_device(tuple(n for row in range(rows) for n in plans[row]), payload.device)
    equations = equations.expand(payload.shape[:-1]).reshape(-1, rows)
    payload, tiles = payload.reshape(-1, rows, size), matrix.spans.shape[1]
    gpu.launch(
        "encode.gpu_kernel.multiply",
        -(-len(payload) // _SLOTS) * rows * tiles,
        *(payload, equations, plan, *matrix, out, *payload.shape, matrix.masks.shape[2], tiles),
        *(*payload.stride(), *equations.stride()),
        ZERO=zero,
        ONE=one,
        SLOTS=_SLOTS,
        CELLS=CELLS,
    )
