"""The twins of the decoders that read through places. They stand on the operator ``ldpc``."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.ldpc.reference import LIMIT
from ncma_torch.kernels.places import answer_wanted, codewords, decode_wanted


def ldpc_bits(llr: Tensor, places: Tensor, wanted: Tensor, k: int, *settings: Any) -> Tensor:
    def decode(frames: Tensor) -> Tensor:
        return (frames[:, :k] + _extrinsic(frames, k, *settings)[:, :k] < 0).to(torch.uint8)

    return decode_wanted(decode, codewords(llr, places), wanted)


def ldpc_extrinsic(llr: Tensor, places: Tensor, wanted: Tensor, *settings: Any) -> Tensor:
    def decode(frames: Tensor) -> Tensor:
        return _extrinsic(frames, *settings).to(llr.dtype)

    return answer_wanted(decode, llr, places, wanted)


def _extrinsic(frames: Tensor, k: int, z: int, *settings: Any) -> Tensor:
    """It may write the filler into ``frames``."""
    given = frames.to(torch.promote_types(frames.dtype, torch.float32))
    given[:, k : k + -k % z] = LIMIT
    found: Tensor = torch.ops.ncma_torch.ldpc(given.unflatten(1, (-1, z)), *settings)
    return found.flatten(1)
