"""The operator ``ncma_torch::crc``: the XOR of one table entry for each byte.

``data`` is uint8 ``[rows, bytes]``, ``table`` int32 ``[bytes, 256]``, and the result ``[rows]``.
"""

from ncma_torch.kernels.crc import cpu, gpu, reference
from ncma_torch.kernels.registration import register

crc = register(
    "crc(Tensor data, Tensor table) -> Tensor",
    reference.crc,
    cpu.crc,
    gpu.crc,
    shapes=lambda data, table: table.new_empty(data.shape[0]),
)
