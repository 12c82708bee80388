"""Launches the Triton CRC."""

from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.crc import reference

_ROWS, _BYTES = 8, 64


@gpu.or_twin(reference.crc)
def crc(data: Tensor, table: Tensor) -> Tensor:
    if table.shape != (data.shape[1], 256):
        raise ValueError(f"table must be [{data.shape[1]}, 256], got {list(table.shape)}")
    sums = table.new_empty(len(data))
    if len(data):
        arguments = data, table.contiguous(), sums, *data.shape, *data.stride()
        programs = -(-len(data) // _ROWS)
        gpu.launch("crc.gpu_kernel.add_up", programs, *arguments, ROWS=_ROWS, BYTES=_BYTES)
    return sums
