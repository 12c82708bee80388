"""Soft-decision Viterbi decoding."""

from collections.abc import Sequence

from torch import Tensor

from ncma_torch.coding.convolutional import GENERATORS, CodeModule, checked_generators, trellis_llr
from ncma_torch.kernels.viterbi import viterbi


def viterbi_decode(
    llr: Tensor, generators: Sequence[int] = GENERATORS, rate: str | None = None
) -> Tensor:
    """Soft-decision Viterbi decoding of codewords that ``conv_encode`` made.

    It returns the bits whose codeword ``c`` maximises ``Σ_i (1 − 2 c_i) llr_i``.

    Args:
        llr: float ``[..., 2 (k + 6)]`` for the default code; positive favours 0. The scale
            does not matter, and an infinite value marks a known bit. NaN is an error.
        generators: the encoder's taps.
        rate: the encoder's puncturing.

    Returns:
        uint8 ``[..., k]``.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> llr = 1 - 2.0 * nt.conv_encode(torch.tensor([1, 0, 1, 1], dtype=torch.uint8))
        >>> llr[:3] *= -1  # Three wrong bits.
        >>> nt.viterbi_decode(llr).tolist()
        [1, 0, 1, 1]
    """
    generators = checked_generators(generators, rate)
    frames = trellis_llr(llr, generators, rate)
    bits = viterbi(frames.detach() if frames.requires_grad else frames, list(generators))
    return bits if llr.ndim == 2 else bits.view(*llr.shape[:-1], bits.shape[-1])


class ViterbiDecoder(CodeModule):
    """``viterbi_decode`` as a module: from LLRs ``[..., n]`` to uint8 bits ``[..., k]``.

    Args:
        generators: the encoder's taps; by default 802.11's ``(0o133, 0o171)``.
        rate: the encoder's puncturing.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> coded = nt.conv_encode(torch.tensor([1, 0, 1], dtype=torch.uint8), rate="3/4")
        >>> nt.ViterbiDecoder(rate="3/4")(1 - 2.0 * coded).tolist()
        [1, 0, 1]
    """

    def forward(self, llr: Tensor) -> Tensor:
        """The most likely bits of LLRs ``[..., n]``, which are positive for 0."""
        return viterbi_decode(llr, self.generators, self.rate)
