"""The native CRC, for CPU tensors."""

from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.crc import reference


@native.or_twin(reference.crc)
def crc(data: Tensor, table: Tensor) -> Tensor:
    sums = table.new_empty(data.shape[0])
    native.call("crc", data.numel() // 8, *native.packed(data, table), sums)
    return sums
