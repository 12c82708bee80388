"""Feed-forward convolutional codes, terminated with zeros."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_bits, check_tensor, plain
from ncma_torch.coding.puncturing import check_rate, depuncture, puncture
from ncma_torch.errors import InputError

GENERATORS = (0o133, 0o171)
MAX_CONSTRAINT_LENGTH = 12
MAX_GENERATORS = 8


def conv_encode(
    bits: Tensor, generators: Sequence[int] = GENERATORS, rate: str | None = None
) -> Tensor:
    """Encode frames with a convolutional code, zero tail included.

    With memory ``m``, generator ``g`` gives ``c[t] = Σ_i g_(m−i) bits[t − i] mod 2``, where ``g_j``
    is its bit j.

    Args:
        bits: uint8 ``[..., k]``.
        generators: the taps of each output; the highest bit takes the newest input. There are
            2 to 8, with a constraint length of up to 12.
        rate: ``"2/3"``, ``"3/4"`` or ``"5/6"`` punctures a rate-1/2 code as 802.11 does.

    Returns:
        uint8 ``[..., 2 (k + 6)]`` for the default code, the outputs of each step side by side.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> nt.conv_encode(torch.tensor([1], dtype=torch.uint8))[0::2].tolist()  # 133 in octal.
        [1, 0, 1, 1, 0, 1, 1]
    """
    check_tensor("bits", bits, "uint8 or bool", "k")
    check_bits("bits", bits)
    generators = checked_generators(generators, rate)
    memory = code_memory(generators)
    steps = bits.shape[-1] + memory
    padded = nn.functional.pad(bits.to(torch.uint8), (memory, memory))
    outputs = []
    for generator in generators:
        output = torch.zeros_like(padded[..., :steps])
        for tap in range(memory + 1):
            if generator >> tap & 1:
                output ^= padded[..., tap : tap + steps]
        outputs.append(output)
    coded = torch.stack(outputs, -1).flatten(-2)
    return coded if rate is None else puncture(coded, rate)


def code_memory(generators: Sequence[int]) -> int:
    """The number of tail bits of a code."""
    return max(generators).bit_length() - 1


def checked_generators(generators: Sequence[int], rate: str | None) -> tuple[int, ...]:
    """Check a code's description."""
    generators = plain(generators)
    if not (
        isinstance(generators, (tuple, list))
        and 2 <= len(generators) <= MAX_GENERATORS
        and all(isinstance(g, int) and 0 < g < 1 << MAX_CONSTRAINT_LENGTH for g in generators)
        and max(generators) > 1
    ):
        raise InputError(
            f"generators must be 2 to {MAX_GENERATORS} positive integers such as (0o133, 0o171), "
            f"with a constraint length of 2 to {MAX_CONSTRAINT_LENGTH}, got {generators!r}"
        )
    if rate is not None:
        check_rate(rate)
    if rate is not None and len(generators) != 2:
        raise InputError(f"rate {rate!r} needs a code with 2 generators, got {len(generators)}")
    return tuple(generators)


def trellis_llr(llr: Tensor, generators: Sequence[int], rate: str | None) -> Tensor:
    """Check a decoder's input, and return it as ``[frames, outputs * steps]``, unpunctured."""
    check_tensor("llr", llr, "float", "coded bits")
    memory, outputs = code_memory(generators), len(generators)
    full = llr if rate is None else depuncture(llr, rate)
    if full.shape[-1] % outputs or full.shape[-1] < outputs * memory:
        raise InputError(
            f"llr must hold {outputs} (k + {memory}) values for k bits, before any puncturing, "
            f"got shape {list(llr.shape)}"
        )
    return full if full.ndim == 2 else full.reshape(-1, full.shape[-1])


class CodeModule(nn.Module):
    """Holds the description of a code, for the encoder and the decoders."""

    def __init__(self, generators: Sequence[int] = GENERATORS, rate: str | None = None) -> None:
        super().__init__()
        self.generators = checked_generators(generators, rate)
        self.rate = rate


class ConvEncoder(CodeModule):
    """``conv_encode`` as a module: from uint8 bits ``[..., k]`` to codewords ``[..., n]``.

    Args:
        generators: the taps of each output; by default 802.11's ``(0o133, 0o171)``.
        rate: ``"2/3"``, ``"3/4"`` or ``"5/6"`` punctures a rate-1/2 code as 802.11 does.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> nt.ConvEncoder((0o7, 0o5))(torch.tensor([1, 0, 1], dtype=torch.uint8)).tolist()
        [1, 1, 1, 0, 0, 0, 1, 0, 1, 1]
    """

    def forward(self, bits: Tensor) -> Tensor:
        """Encode uint8 ``[..., k]``, zero tail included."""
        return conv_encode(bits, self.generators, self.rate)
