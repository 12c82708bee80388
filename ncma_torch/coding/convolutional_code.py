"""The convolutional code as a :class:`Code`, which is the default."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeGuard

from torch import Tensor

from ncma_torch.coding.bcjr import bcjr_decode, bcjr_extrinsic
from ncma_torch.coding.code import Code
from ncma_torch.coding.convolutional import GENERATORS, checked_generators, code_memory, conv_encode
from ncma_torch.coding.puncturing import punctured_length
from ncma_torch.coding.viterbi import viterbi_decode
from ncma_torch.errors import InputError


@dataclass(frozen=True)
class ConvolutionalCode(Code):
    """A feed-forward code with a tail of zeros; by default 802.11's [133, 171] at rate 1/2.

    Attributes:
        generators: the taps of each output, as for ``conv_encode``.
        rate: ``"2/3"``, ``"3/4"`` or ``"5/6"`` punctures a rate-1/2 code as 802.11 does.

    Examples:
        >>> import ncma_torch as nt
        >>> nt.ConvolutionalCode().length(512), nt.ConvolutionalCode(rate="2/3").length(512)
        (1036, 777)
    """

    generators: Sequence[int] = GENERATORS
    rate: str | None = None

    def __post_init__(self) -> None:
        vars(self).update(generators=checked_generators(self.generators, self.rate))
        if self.rate == "1/2":
            vars(self).update(rate=None)

    def length(self, k: int) -> int:
        """``n``: the coded bits of ``k`` bits and their tail; ``2 (k + 6)`` by default."""
        full = len(self.generators) * (k + code_memory(self.generators))
        return full if self.rate is None else punctured_length(full, self.rate)

    def encode(self, bits: Tensor) -> Tensor:
        """From uint8 ``[..., k]`` to the codewords ``[..., n]``."""
        return conv_encode(bits, self.generators, self.rate)

    def decode(self, llr: Tensor) -> Tensor:
        """From LLRs ``[..., n]`` to bits ``[..., k]``, by Viterbi."""
        return viterbi_decode(llr, self.generators, self.rate)

    def posterior(self, llr: Tensor) -> Tensor:
        """From LLRs ``[..., n]`` to those of the bits, ``[..., k]``, by exact BCJR."""
        return bcjr_decode(llr, self.generators, self.rate)

    def extrinsic(self, llr: Tensor) -> Tensor:
        """From LLRs ``[..., n]`` to the extrinsic LLRs ``[..., n]``, by max-log BCJR."""
        return bcjr_extrinsic(llr, self.generators, self.rate, method="max-log")[1]


_DEFAULT = ConvolutionalCode()


def is_default(code: Code) -> bool:
    return code is _DEFAULT or (type(code) is ConvolutionalCode and code == _DEFAULT)


def is_fused(code: Code) -> TypeGuard[ConvolutionalCode]:
    """Whether the fused kernels serve it. A subclass may decode in its own way."""
    return type(code) is ConvolutionalCode and code.generators == GENERATORS


def checked_code(code: Code | None) -> Code:
    if code is not None and not isinstance(code, Code):
        raise InputError(
            "code must be an instance of a subclass of Code, such as ConvolutionalCode(), "
            f"got {code!r:.80}"
        )
    return _DEFAULT if code is None else code
