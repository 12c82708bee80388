"""Max-log BCJR on a slot's codewords: it gathers them, decodes them and scatters the result."""

from functools import reduce
from operator import add

from torch import Tensor

from ncma_torch.kernels.bcjr import bcjr
from ncma_torch.kernels.native import GENERATORS
from ncma_torch.kernels.places import answer_wanted, by_kind


def bcjr_extrinsic(
    llr: Tensor, singles: Tensor, doubles: Tensor, rows: list[int], wanted: Tensor
) -> Tensor:
    def decode(frames: Tensor) -> Tensor:
        found: Tensor = bcjr(frames, frames.new_empty(len(frames), 0), GENERATORS, False, True)[1]
        return found

    kinds = by_kind(singles, doubles, rows, wanted)
    return reduce(add, (answer_wanted(decode, llr, places, some) for _, places, some in kinds))
