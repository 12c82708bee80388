"""Soft symbols in Triton, from a tile ``[labels, cells]`` of the chances of a user's points."""

import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel, summed
from ncma_torch.kernels.means import reference

_SUREST = tl.constexpr(reference.SUREST)


@kernel
def mean_symbols(
    llr: tl.tensor,
    points: tl.tensor,
    user_streams: tl.tensor,
    mean: tl.tensor,
    variance: tl.tensor,
    users: tl.int32,
    cells: tl.int64,
    llr_slot: tl.int64,
    llr_stream: tl.int64,
    llr_cell: tl.int64,
    LABELS: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    """A program takes some of the ``cells`` of one slot."""
    program, parts = tl.program_id(0).to(tl.int64), tl.cdiv(cells, CELLS)
    slot = program // parts
    cell = (program - slot * parts) * CELLS + tl.arange(0, CELLS)[None, :]
    label = tl.arange(0, LABELS).to(tl.int64)[:, None]
    llr += slot * llr_slot + cell * llr_cell
    for user in range(users):
        streams, chance = tl.load(user_streams + user), tl.full((LABELS, CELLS), 1.0, tl.float32)
        for bit in range(streams):
            given = tl.load(llr, cell < cells, 0.0)
            given = tl.where(given > _SUREST, _SUREST, tl.where(given < -_SUREST, -_SUREST, given))
            one = 1 / (1 + tl.exp(given))
            chance *= tl.where(label >> bit & 1 != 0, one, 1 - one)
            llr += llr_stream
        point = cx.load(points, label, label >> streams == 0)
        found = cx.total(cx.scaled(point, chance), 0)
        spread = summed(cx.power(point) * chance, 0) - cx.power(found)
        at = (slot * users + user) * cells + cell
        cx.store(mean, at, found, cell < cells)
        tl.store(variance + at, tl.where(spread < 0, 0.0, spread), cell < cells)
        points += 2 << streams
