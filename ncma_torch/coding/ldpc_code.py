"""5G NR's LDPC code as a :class:`Code`, in the slot of the convolutional code."""

import contextlib
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import torch
from torch import Tensor

from ncma_torch._checks import check_bits, check_count, check_tensor, plain
from ncma_torch._constants import constant
from ncma_torch.coding.code import KNOWN, Code
from ncma_torch.coding.ldpc_blocks import Blocks
from ncma_torch.coding.ldpc_graph import Graph, encode_block, lifted_graph
from ncma_torch.coding.packet_check import MAX_PACKET_BYTES
from ncma_torch.errors import InputError
from ncma_torch.kernels.ldpc import ldpc, ldpc_bits, ldpc_extrinsic

_SIZES = range(40, 16 * MAX_PACKET_BYTES + 1)
# From bits to coded bits without a rate: the convolutional code's OFDM symbols. Three sizes share a
# number of symbols, so two of them leave one or two places empty, and n tells k.
_LENGTHS = {k: 48 * (k // 24 + 1) - (k // 8 - 1) % 3 for k in _SIZES[::8]}
_BITS = {n: k for k, n in _LENGTHS.items()}
_SERVED = (
    f"LdpcCode serves packets of up to {MAX_PACKET_BYTES:,} bytes (frames of one or two: "
    f"{_SIZES[0]} to {_SIZES[-1]:,} bits, in whole bytes unless it has a rate)"
)
_SCALE = 0.75  # The least of a check's inputs overrates its message.
_MARGIN = 0.1  # A frame that can decode has Σ tanh²(llr / 2) of k, and this much of its parity.
_graph = constant(lifted_graph)


@dataclass(frozen=True, repr=False)
class LdpcCode(Code):
    """The LDPC code of 5G NR (TS 38.212), for packets of up to 1,500 bytes.

    **Encoding** follows the standard. A frame of k bits gives n coded bits. Base graph 2 serves
    k ≤ 292, and k ≤ 3,824 if k / n ≤ 0.67; base graph 1 serves all else. A frame of over 8,448
    bits is cut into equal code blocks, each with a CRC24B, and zeros fill the last if need be.
    Rate matching is redundancy version 0 with the whole buffer. No transport block CRC is added,
    since each packet has its own check.

    **Decoding** is layered min-sum, normalised by 0.75, which needs no noise variance. Each code
    block stops once its parity checks hold. A block that fails starts again with the sum-product
    rule, which is stronger under fading but needs LLRs of the right scale. That second try gets
    `retries` passes if `Σ tanh²(llr / 2)` over the block reaches `k + 0.1 min(k, n - k)`, with
    the block's own k and n. Below that it has too little information to decode, and gets three
    passes. A block that still fails gives its best estimate. The blocks' CRCs are not read.

    On a CPU, `decode` and the receivers work on 16-bit integers, and give up early on a block
    that makes no progress. `posterior` and `extrinsic` work on floats, as GPUs do. So the
    estimates of a block that fails may differ between them.

    Attributes:
        iterations: the most passes of min-sum over all layers.
        retries: the most passes of sum-product.
        rate: from 1/3 to 8/9, as `"3/4"`, a float or a `Fraction`; it is kept as text. Then
            `n = ceil(k / rate)`. Without a rate, the code fills the same OFDM symbols as the
            convolutional code, at a rate just under 1/2: b bytes give
            `n = 48 (b // 3 + 1) - (b - 1) % 3`.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> code, bits = nt.LdpcCode(), torch.ones(1, 512, dtype=torch.uint8)
        >>> llr = 1 - 2.0 * code.encode(bits)
        >>> llr[:, ::50] *= -1  # 22 wrong bits.
        >>> code.length(512), code.decode(llr).equal(bits)
        (1056, True)
        >>> nt.LdpcCode(rate="3/4").length(12000)
        16000
    """

    iterations: int = 20
    retries: int = 60
    rate: str | float | Fraction | None = field(default=None, kw_only=True, repr=False)
    _exact_feedback = True

    def __post_init__(self) -> None:
        vars(self).update(iterations=check_count("iterations", self.iterations, 1, 1000))
        vars(self).update(retries=check_count("retries", self.retries, 0, 1000))
        # Stored results know a code by its repr and vars, so neither shows a rate that is not set.
        if (rate := vars(self).pop("rate", None)) is not None:
            vars(self).update(rate=_checked_rate(rate))

    def __repr__(self) -> str:
        rate = f", rate={self.rate!r}" if self.rate else ""
        settings = f"iterations={self.iterations}, retries={self.retries}{rate}"
        return f"{type(self).__qualname__}({settings})"

    def length(self, k: int) -> int:
        """The number `n` of coded bits for 40 to 24,000 bits. Without a rate, 8 must divide `k`."""
        if k not in (_SIZES if self.rate else _LENGTHS):
            raise InputError(
                f"{_SERVED}, got a frame of {k} bits; change the packet size, or take --code conv"
            )
        if not self.rate:
            return _LENGTHS[k]
        bits, coded = self._ratio()
        return -(-k * coded // bits)

    def encode(self, bits: Tensor) -> Tensor:
        """From uint8 ``[..., k]`` to the codewords ``[..., n]``."""
        check_tensor("bits", bits, "uint8 or bool", "k")
        check_bits("bits", bits)
        blocks, graph = self._blocks(bits.shape[-1])
        parts = blocks.split_bits(bits.to(torch.uint8))
        return blocks.join_coded(encode_block(parts, graph, blocks.coded))

    def decode(self, llr: Tensor) -> Tensor:
        """From LLRs ``[..., n]`` to bits ``[..., k]``."""
        check_tensor("llr", llr, "float", "n")
        if not llr.is_cpu:  # Through places, a GPU would not refuse NaN.
            return (self._totals(llr.detach()) < 0).to(torch.uint8)
        k, frames = self._frame_bits(llr.shape[-1]), llr.detach().reshape(-1, llr.shape[-1])
        if frames.dtype == torch.float64:  # A very faint frame would underflow.
            frames = frames * (1e-10 / frames.abs().amax(1, keepdim=True).clamp(1e-300, 1e-10))
        places = _plain_places(self, llr.shape[-1], llr.device)
        wanted = frames.new_ones(len(frames), 1, dtype=torch.bool)
        return self._placed_bits(k, frames.float(), places, wanted).reshape(*llr.shape[:-1], k)

    def posterior(self, llr: Tensor) -> Tensor:
        """From LLRs ``[..., n]`` to those of the bits, ``[..., k]``, with gradients."""
        return _like(llr, self._totals(llr))

    def extrinsic(self, llr: Tensor) -> Tensor:
        """``[..., n]``: for each coded bit, the LLR that all the other LLRs give it."""
        blocks, (z, data, _), _, found = self._decode(llr)
        parity = found[..., data * z : data * z + blocks.coded - blocks.bits + 2 * z]
        sent = torch.cat([found[..., 2 * z : blocks.bits], parity], -1)
        return _like(llr, blocks.join_coded(sent))

    def _placed_bits(self, k: int, values: Tensor, places: Tensor, wanted: Tensor) -> Tensor:
        """uint8 ``[slots, codewords, k]``, of codewords that lie among their slots' ``values``.

        ``places`` is ``[codewords, blocks, bits of the graph]``, and ``wanted`` is
        ``[slots, codewords]``. The others get zeros.
        """
        bits = ldpc_bits(values, *self._placed(k, places, wanted))
        return self._blocks(k)[0].join_bits(bits.unflatten(1, places.shape[:2]))

    def _placed_extrinsic(self, k: int, values: Tensor, places: Tensor, wanted: Tensor) -> Tensor:
        """Shaped like ``values``: the extrinsic LLRs of the same codewords."""
        extrinsic: Tensor = ldpc_extrinsic(values, *self._placed(k, places, wanted))
        return extrinsic

    def _placed(self, k: int, places: Tensor, wanted: Tensor) -> tuple[Any, ...]:
        """What the operators that read through places take after the LLRs."""
        blocks, graph = self._blocks(k)
        each = wanted[..., None].expand(-1, -1, blocks.count).flatten(1)
        return places.flatten(0, 1), each, blocks.bits, graph.z, *self._settings(blocks, graph)

    def _ratio(self) -> tuple[int, int]:
        bits, coded = str(self.rate).split("/")
        return int(bits), int(coded)

    def _frame_bits(self, n: int) -> int:
        """The ``k`` whose length is ``n``."""
        if self.rate:
            bits, coded = self._ratio()
            k = n * bits // coded
        else:
            k = _BITS.get(n, 0)
        if k not in _SIZES or self.length(k) != n:
            raise InputError(f"llr must hold length(k) values a frame, got {n}; {_SERVED}")
        return k

    def _totals(self, llr: Tensor) -> Tensor:
        blocks, _, given, found = self._decode(llr)
        return blocks.join_bits(given[..., : blocks.bits] + found[..., : blocks.bits])

    def _decode(self, llr: Tensor) -> tuple[Blocks, Graph, Tensor, Tensor]:
        """The blocks, their graph, and the given and the extrinsic LLRs of all their bits."""
        check_tensor("llr", llr, "float", "n")
        wide = llr.to(torch.promote_types(llr.dtype, torch.float32))
        blocks, graph, given = self._in_graph(wide, KNOWN)
        found = ldpc(given.view(-1, len(graph.rows[0]), graph.z), *self._settings(blocks, graph))
        return blocks, graph, given, found.view(given.shape)

    def _blocks(self, k: int) -> tuple[Blocks, Graph]:
        blocks = Blocks(k, self.length(k))
        return blocks, _graph(blocks.bits, blocks.coded)

    def _in_graph(self, coded: Tensor, filler: float) -> tuple[Blocks, Graph, Tensor]:
        """From ``[..., n]`` to ``[..., blocks, bits of the graph]``, with 0 where none is sent."""
        blocks, graph = self._blocks(self._frame_bits(coded.shape[-1]))
        (z, data, rows), coded = graph, blocks.split_coded(coded)
        frames, sent = coded.shape[:-1], blocks.bits - 2 * z
        parts = [
            coded.new_zeros(*frames, 2 * z),
            coded[..., :sent],
            coded.new_full((*frames, data * z - blocks.bits), filler),
            coded[..., sent:],
            coded.new_zeros(*frames, len(rows) * z - blocks.coded + sent),
        ]
        return blocks, graph, torch.cat(parts, -1)

    def _settings(self, blocks: Blocks, graph: Graph) -> tuple[list[int], float, int, int, float]:
        """As the operator ``ldpc`` takes them."""
        k, n, shifts = blocks.bits, blocks.coded, [shift for row in graph.rows for shift in row]
        promising = graph.data * graph.z + _MARGIN * min(k, n - k)  # A filler bit adds 1 too.
        return shifts, _SCALE, self.iterations, self.retries, promising


@constant
def _plain_places(code: LdpcCode, n: int, device: torch.device) -> Tensor:
    """Of one codeword whose LLRs are in order."""
    return code._in_graph(torch.arange(-n, 0, dtype=torch.int32, device=device)[None], 0)[2] + n


def _checked_rate(rate: object) -> str:
    """In lowest terms. A decimal is taken for the nearest fraction with a short denominator."""
    given, exact = plain(rate), Fraction(0)
    with contextlib.suppress(ValueError, TypeError, ArithmeticError):
        if isinstance(given, Fraction) or (isinstance(given, str) and "/" in given):
            exact = Fraction(str(given).replace(" ", ""))
        else:
            exact = Fraction(float(given)).limit_denominator(2048)
    if not Fraction(1, 3) <= exact <= Fraction(8, 9):
        raise InputError(f"rate must be a fraction from 1/3 to 8/9, such as 3/4, got {rate!r:.40}")
    return str(exact)


def _like(llr: Tensor, values: Tensor) -> Tensor:
    most = min(torch.finfo(llr.dtype).max, KNOWN)
    return values.clamp(-most, most).to(llr.dtype)
