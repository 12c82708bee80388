"""5G NR's LDPC code as a :class:`Code`, in the slot of the convolutional code."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._checks import check_bits, check_count, check_tensor
from ncma_torch._constants import constant
from ncma_torch.coding.code import KNOWN, Code
from ncma_torch.coding.ldpc_graph import Graph, lifted_graph
from ncma_torch.errors import InputError
from ncma_torch.kernels.ldpc import ldpc

# From bits to coded bits: the convolutional code's OFDM symbols. Three sizes share a number of
# symbols, so two of them leave one or two places empty, and n tells k.
_LENGTHS = {8 * size: 48 * (size // 3 + 1) - (size - 1) % 3 for size in range(5, 479)}
_BITS = {n: k for k, n in _LENGTHS.items()}
_SERVED = (
    "LdpcCode serves packets of up to 239 bytes (frames of one or two: 40 to 3,824 bits, in bytes)"
)
_SCALE = 0.75  # The least of a check's inputs overrates its message.
_PROMISING = 1.1  # Below this, Σ tanh²(llr / 2) over k is too little information to decode.
_graph = constant(lifted_graph)


@dataclass(frozen=True)
class LdpcCode(Code):
    """The LDPC code of 5G NR (TS 38.212, base graph 2), for packets of up to 239 bytes.

    It is rate-matched, from redundancy version 0, to the OFDM symbols of the convolutional code.
    The decoder is layered, normalised min-sum, which needs no noise variance. A frame stops once
    its parity checks hold. One that does not get there starts again with the sum-product rule,
    which is stronger on faded LLRs of the right scale; if that fails too, it gives its estimate.

    Attributes:
        iterations: the most passes of min-sum over all layers.
        retries: the most passes of sum-product.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> code, bits = nt.LdpcCode(), torch.ones(1, 512, dtype=torch.uint8)
        >>> llr = 1 - 2.0 * code.encode(bits)
        >>> llr[:, ::50] *= -1  # 22 wrong bits.
        >>> code.length(512), code.decode(llr).equal(bits)
        (1056, True)
    """

    iterations: int = 20
    retries: int = 60
    _exact_feedback = True

    def __post_init__(self) -> None:
        vars(self).update(iterations=check_count("iterations", self.iterations, 1, 1000))
        vars(self).update(retries=check_count("retries", self.retries, 0, 1000))

    def length(self, k: int) -> int:
        """``n``: the coded bits of ``k`` bits, which are 40 to 3,824 in whole bytes."""
        if k not in _LENGTHS:
            raise InputError(
                f"{_SERVED}, got a frame of {k} bits; change the packet size, or take --code conv"
            )
        return _LENGTHS[k]

    def encode(self, bits: Tensor) -> Tensor:
        """From uint8 ``[..., k]`` to the codewords ``[..., n]``."""
        check_tensor("bits", bits, "uint8 or bool", "k")
        check_bits("bits", bits)
        k, n = bits.shape[-1], self.length(bits.shape[-1])
        z, data, rows = _graph(k, n)
        bits = bits.to(torch.uint8)
        blocks = pad(bits, (0, data * z - k)).unflatten(-1, (data, z))
        columns = list(blocks.unbind(-2))
        sums = [_shifted_sum(columns, row[:data]) for row in rows]
        # In the sum of the first four rows, only one turned copy of the first parity is left.
        parity = [(sums[0] ^ sums[1] ^ sums[2] ^ sums[3]).roll(rows[2][data], -1)]
        for row in (0, 1, 2, *range(4, len(rows))):
            known = rows[row][data : data + len(parity)]
            parity.append(sums[row] ^ _shifted_sum(parity, known))
        return torch.cat([bits[..., 2 * z :], *parity], -1)[..., :n]

    def decode(self, llr: Tensor) -> Tensor:
        """From LLRs ``[..., n]`` to bits ``[..., k]``."""
        check_tensor("llr", llr, "float", "n")
        k, _, given, found = self._decode(llr.detach())
        return (given[..., :k] + found[..., :k] < 0).to(torch.uint8)

    def posterior(self, llr: Tensor) -> Tensor:
        """From LLRs ``[..., n]`` to those of the bits, ``[..., k]``, with gradients."""
        k, _, given, found = self._decode(llr)
        return _like(llr, given[..., :k] + found[..., :k])

    def extrinsic(self, llr: Tensor) -> Tensor:
        """``[..., n]``: for each coded bit, the LLR that all the other LLRs give it."""
        k, (z, data, _), _, found = self._decode(llr)
        parity = found[..., data * z : data * z + llr.shape[-1] - k + 2 * z]
        return _like(llr, torch.cat([found[..., 2 * z : k], parity], -1))

    def _decode(self, llr: Tensor) -> tuple[int, Graph, Tensor, Tensor]:
        """``k``, the graph, and the given and the extrinsic LLRs of all its bits."""
        check_tensor("llr", llr, "float", "n")
        if (n := llr.shape[-1]) not in _BITS:
            raise InputError(f"llr must hold length(k) values a frame, got {n}; {_SERVED}")
        k = _BITS[n]
        z, data, rows = graph = _graph(k, n)
        llr = llr.to(torch.promote_types(llr.dtype, torch.float32))
        frames, sent, columns = llr.shape[:-1], k - 2 * z, len(rows[0])
        parts = [
            llr.new_zeros(*frames, 2 * z),
            llr[..., :sent],
            llr.new_full((*frames, data * z - k), KNOWN),
            llr[..., sent:],
            llr.new_zeros(*frames, len(rows) * z - n + sent),
        ]
        given = torch.cat(parts, -1)
        shifts, promising = [shift for row in rows for shift in row], data * z - k + _PROMISING * k
        settings = _SCALE, self.iterations, self.retries, promising
        found = ldpc(given.view(-1, columns, z), shifts, *settings)
        return k, graph, given, found.view(given.shape)


def _shifted_sum(columns: list[Tensor], shifts: tuple[int, ...]) -> Tensor:
    total = torch.zeros_like(columns[0])
    for column, shift in zip(columns, shifts, strict=True):
        if shift >= 0:
            total = total ^ column.roll(-shift, -1)
    return total


def _like(llr: Tensor, values: Tensor) -> Tensor:
    most = min(torch.finfo(llr.dtype).max, KNOWN)
    return values.clamp(-most, most).to(llr.dtype)
