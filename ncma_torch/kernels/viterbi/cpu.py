"""The native Viterbi decoder, for the [133, 171] code on CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.viterbi import reference

_CONVERTED_AT_ONCE = 1 << 20


@native.or_twin(reference.viterbi)
def viterbi(llr: Tensor, generators: list[int]) -> Tensor:
    native.needs(generators == native.GENERATORS)
    bits = llr.new_empty(llr.shape[0], llr.shape[1] // 2 - 6, dtype=torch.uint8)
    if llr.dtype == torch.float32 and llr.is_contiguous():
        native.call("viterbi", llr.numel(), llr, bits)
    else:
        frames = max(1, _CONVERTED_AT_ONCE // llr.shape[1])
        for part, out in zip(llr.split(frames), bits.split(frames), strict=True):
            native.call("viterbi", part.numel(), as_float32(part), out)
    return bits


def as_float32(llr: Tensor) -> Tensor:
    if llr.dtype == torch.float64:
        # Bring each frame's peak to 2^60: that fits float32, and rounds as if nothing was scaled.
        peak = llr.nan_to_num(0, 0, 0).abs().amax(1, keepdim=True)
        llr = llr * torch.exp2((60 - peak.frexp().exponent).clamp(max=1000).double())
    return llr.float().contiguous()
