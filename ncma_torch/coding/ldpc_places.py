"""The LDPC decoder on codewords of ``k`` bits that lie among their slots' LLRs.

``places`` is ``[codewords, blocks, bits of the graph]``, and ``wanted`` ``[slots, codewords]``.
"""

from typing import Any

from torch import Tensor

from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.kernels.ldpc import ldpc_bits, ldpc_extrinsic


def placed_bits(code: LdpcCode, k: int, values: Tensor, places: Tensor, wanted: Tensor) -> Tensor:
    """uint8 ``[slots, codewords, k]``; zeros where not wanted."""
    bits = ldpc_bits(values, *_arguments(code, k, places, wanted))
    return code._blocks(k)[0].join_bits(bits.unflatten(1, places.shape[:2]))


def placed_extrinsic(
    code: LdpcCode, k: int, values: Tensor, places: Tensor, wanted: Tensor
) -> Tensor:
    """Like ``values``: the extrinsic LLRs of the wanted codewords."""
    extrinsic: Tensor = ldpc_extrinsic(values, *_arguments(code, k, places, wanted))
    return extrinsic


def _arguments(code: LdpcCode, k: int, places: Tensor, wanted: Tensor) -> tuple[Any, ...]:
    blocks, graph = code._blocks(k)
    each_block = wanted[..., None].expand(-1, -1, blocks.count).flatten(1)
    return places.flatten(0, 1), each_block, blocks.bits, graph.z, *code._settings(blocks, graph)
