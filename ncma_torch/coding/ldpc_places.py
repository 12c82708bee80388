"""The LDPC decoder on codewords of ``k`` bits that lie among their slots' LLRs.

``places`` is ``[codewords, blocks, bits of the graph]``, and ``wanted`` ``[slots, codewords]``.
"""

from torch import Tensor

from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.kernels.ldpc import ldpc_extrinsic

placed_bits = LdpcCode._placed_bits


def placed_extrinsic(
    code: LdpcCode, k: int, values: Tensor, places: Tensor, wanted: Tensor
) -> Tensor:
    """Like ``values``: the extrinsic LLRs of the wanted codewords."""
    extrinsic: Tensor = ldpc_extrinsic(values, *code._placed(k, places, wanted))
    return extrinsic
