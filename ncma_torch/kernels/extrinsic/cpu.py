"""Calls the C kernel for max-log BCJR on a slot's codewords."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.extrinsic import reference
from ncma_torch.kernels.places import by_kind, with_unsent

_LONGEST = 1 << 17  # Coded bits. The kernel holds the metrics of every step, unlike the twin.


@native.or_twin(reference.bcjr_extrinsic, torch.float32)
def bcjr_extrinsic(
    llr: Tensor, singles: Tensor, doubles: Tensor, rows: list[int], wanted: Tensor
) -> Tensor:
    kinds, values = by_kind(singles, doubles, rows, wanted), llr
    for _, places, _ in kinds:
        native.needs(places.shape[1] <= _LONGEST)
        values = with_unsent(llr, places) if values is llr else values
    found = values.new_zeros(values.shape)
    for _, places, chosen in kinds:
        work = 8 * int(chosen.sum()) * places.shape[1]
        native.call("extrinsic", work, *native.packed(values, places, chosen), found)
    return found[:, : llr.shape[1]].contiguous()
