"""Soft-output decoding by the algorithm of Bahl, Cocke, Jelinek and Raviv."""

from collections.abc import Sequence

from torch import Tensor

from ncma_torch._checks import check_broadcast, check_device, check_tensor
from ncma_torch.coding.convolutional import (
    GENERATORS,
    CodeModule,
    checked_generators,
    code_memory,
    trellis_llr,
)
from ncma_torch.coding.puncturing import puncture
from ncma_torch.errors import unknown_choice
from ncma_torch.kernels.bcjr import bcjr

METHODS = ("max-log", "exact")


def bcjr_decode(
    llr: Tensor,
    generators: Sequence[int] = GENERATORS,
    rate: str | None = None,
    *,
    method: str = "exact",
    prior: Tensor | None = None,
) -> Tensor:
    """Soft-output (BCJR) decoding: the posterior LLRs of the bits that ``conv_encode`` was given.

    Every LLR is ``ln P(0) / P(1)``, and a codeword ``c`` weighs ``exp(−Σ_i c_i llr_i)`` times its
    prior. An infinite LLR, or any from 1e30 on, marks a known bit and gets no gradient. The
    results are finite, at most 1e30, and differentiable.

    Args:
        llr: float ``[..., 2 (k + 6)]`` for the default code.
        generators: the encoder's taps.
        rate: the encoder's puncturing.
        method: ``"exact"`` sums over all codewords; ``"max-log"`` takes the best for each value.
        prior: a priori LLRs, which broadcast to ``[..., k]``. The result includes them.

    Returns:
        float ``[..., k]``.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> nt.bcjr_decode(torch.ones(14), method="max-log").tolist()  # A 1 gives ten coded 1s.
        [10.0]
    """
    return _decode(llr, generators, rate, method, prior, False)[0]


def bcjr_extrinsic(
    llr: Tensor,
    generators: Sequence[int] = GENERATORS,
    rate: str | None = None,
    *,
    method: str = "exact",
    prior: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    """The result of ``bcjr_decode``, and the extrinsic LLRs of the coded bits.

    An extrinsic LLR is what all the other LLRs say about a bit. Add ``llr`` for its posterior.

    Args:
        llr: float ``[..., 2 (k + 6)]`` for the default code; positive favours 0.
        generators: the encoder's taps.
        rate: the encoder's puncturing.
        method: ``"exact"`` or ``"max-log"``.
        prior: LLRs of the ``k`` bits, which broadcast to ``[..., k]``.

    Returns:
        The bits' posterior LLRs ``[..., k]``, and the extrinsic LLRs, shaped like ``llr``.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> posterior, extrinsic = nt.bcjr_extrinsic(torch.ones(14), method="max-log")
        >>> posterior.item(), extrinsic[0].item()  # Less the first coded bit's own LLR of 1.
        (10.0, 9.0)
    """
    posterior, extrinsic = _decode(llr, generators, rate, method, prior, True)
    return posterior, (extrinsic if rate is None else puncture(extrinsic, rate)).view(llr.shape)


class BcjrDecoder(CodeModule):
    """``bcjr_decode`` as a module: from LLRs ``[..., n]`` to the bits' posterior LLRs ``[..., k]``.

    Args:
        generators: the encoder's taps; by default 802.11's ``(0o133, 0o171)``.
        rate: the encoder's puncturing.
        method: ``"exact"`` or ``"max-log"``.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> decoder, llr = nt.BcjrDecoder(method="max-log"), torch.ones(14)
        >>> decoder(llr).item(), decoder(llr, prior=torch.tensor([-4.0])).item()
        (10.0, 6.0)
    """

    def __init__(
        self,
        generators: Sequence[int] = GENERATORS,
        rate: str | None = None,
        *,
        method: str = "exact",
    ) -> None:
        super().__init__(generators, rate)
        is_exact(method)
        self.method = method

    def forward(self, llr: Tensor, prior: Tensor | None = None) -> Tensor:
        """Posterior LLRs ``[..., k]``. They include ``prior``, which broadcasts to them."""
        return bcjr_decode(llr, self.generators, self.rate, method=self.method, prior=prior)


def _decode(
    llr: Tensor,
    generators: Sequence[int],
    rate: str | None,
    method: str,
    prior: Tensor | None,
    extrinsic: bool,
) -> tuple[Tensor, Tensor]:
    generators = checked_generators(generators, rate)
    frames = trellis_llr(llr, generators, rate)
    shape = (*llr.shape[:-1], frames.shape[1] // len(generators) - code_memory(generators))
    if prior is None:
        prior = frames.new_empty(frames.shape[0], 0)
    else:
        check_tensor("prior", prior, "float", "k")
        check_broadcast("prior", prior, shape)
        check_device("prior", prior, "llr", llr)
        prior = prior.to(llr.dtype).expand(shape).reshape(frames.shape[0], shape[-1])
    posterior, coded = bcjr(frames, prior, list(generators), is_exact(method), extrinsic)
    return posterior.view(shape), coded


def is_exact(method: str) -> bool:
    if method not in METHODS:
        raise unknown_choice("method", method, METHODS)
    return method == "exact"
