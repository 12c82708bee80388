"""Soft-decision Viterbi decoding."""

from collections.abc import Sequence

from torch import Tensor

from ncma_torch.coding.convolutional import GENERATORS, CodeModule, checked_generators, trellis_llr
from ncma_torch.kernels.viterbi import viterbi


def viterbi_decode(
    llr: Tensor, generators: Sequence[int] = GENERATORS, rate: str | None = None
) -> Tensor:
    """The most likely bits of frames that :func:`conv_encode` made with the same settings.

    Args:
        llr: float ``[..., 2 (k + 6)]`` for the default code; positive favours 0. The scale
            does not matter, and an infinite value marks a known bit.

    Returns:
        uint8 ``[..., k]``.
    """
    generators = checked_generators(generators, rate)
    frames = trellis_llr(llr, generators, rate)
    bits = viterbi(frames.detach() if frames.requires_grad else frames, list(generators))
    return bits if llr.ndim == 2 else bits.view(*llr.shape[:-1], bits.shape[-1])


class ViterbiDecoder(CodeModule):
    """:func:`viterbi_decode` with its settings."""

    def forward(self, llr: Tensor) -> Tensor:
        return viterbi_decode(llr, self.generators, self.rate)
