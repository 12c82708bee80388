"""A 32-bit check that also holds for XORs of packets, and tells which streams they combine.

The check is a linear CRC XORed with a constant for each stream. The first 30 constants are linearly
independent, so the remainder of an XOR of their packets names the combination, and is never zero.
All 48 cannot be, in 32 bits, but no fewer than nine of them cancel.
"""

import functools
import operator
import zlib

import numpy as np
import torch
from torch import Tensor, nn

from ncma_torch._checks import check_broadcast, check_count, check_tensor
from ncma_torch._constants import constant, fixed_bytes
from ncma_torch.errors import InputError
from ncma_torch.kernels.crc import crc

MAX_STREAMS = 48
CHECK_BYTES = 4
PACKET_BYTES = 64
MIN_PACKET_BYTES, MAX_PACKET_BYTES = 16, 1500

_WORDS = tuple(
    int.from_bytes(fixed_bytes(f"ncma check {stream}", 4), "little", signed=True)
    for stream in range(MAX_STREAMS)
)
_TABLE_STREAMS = 12  # The constants of all XORs of so many streams make one table.


def append_check(payload: Tensor, equations: Tensor) -> Tensor:
    """Append a 32-bit check to each payload. The check also holds for XORs of the packets.

    `check = CRC32(payload) ^ constant`, where the CRC has no initial or final inversion, and so
    is linear. Each stream has its own constant, and an equation has the XOR of its streams'
    constants. `PacketCheck` says more about them.

    Args:
        payload: uint8 `[..., bytes]`, with 12 to 1,496 bytes.
        equations: int64, broadcast to `[...]`: `1 << stream` for a stream's own packet.

    Returns:
        uint8 `[..., bytes + 4]`.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> payload = torch.arange(24, dtype=torch.uint8).view(2, 12)
        >>> a, b = nt.append_check(payload, torch.tensor([0b01, 0b10]))
        >>> len(a), nt.append_check(payload[0] ^ payload[1], torch.tensor(0b11)).equal(a ^ b)
        (16, True)
    """
    check_tensor("payload", payload, "uint8", "bytes")
    check_payload_bytes(payload.shape[-1])
    check = _crc(payload, payload.shape[-1] + CHECK_BYTES) ^ _constant_of(equations, payload)
    return torch.cat([payload, check.reshape(-1).view(torch.uint8).view(*check.shape, 4)], -1)


def check_packets(packets: Tensor, equations: Tensor) -> Tensor:
    """Test whether each packet is correct, and is the XOR that `equations` says it is.

    A wrong packet passes once in 2^32.

    Args:
        packets: uint8 `[..., bytes]`, with the check of `append_check`.
        equations: int64, broadcast to `[...]`: masks in which bit i stands for stream i.

    Returns:
        bool `[...]`.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> payload = torch.arange(24, dtype=torch.uint8).view(2, 12)
        >>> a, b = nt.append_check(payload, torch.tensor([0b01, 0b10]))
        >>> nt.check_packets(torch.stack([a, b, a ^ b]), torch.tensor(0b11)).tolist()
        [False, False, True]
    """
    remainder, right = _remainder(packets), _constant_of(equations, packets)
    return (remainder == right) & (right != 0) & (equations >> MAX_STREAMS == 0)


def identify_packets(packets: Tensor, streams: int) -> Tensor:
    """The equation of each packet, among all XORs of so many streams.

    Each further stream doubles the chance that a bad packet passes, so a receiver that knows
    which equation it decoded uses ``check_packets``.

    Args:
        packets: uint8 ``[..., bytes]``, with the check of ``append_check``.
        streams: how many there are, up to 12.

    Returns:
        int64 ``[...]``: masks in which bit i stands for stream i; 0 where the check fails.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> payload = torch.arange(24, dtype=torch.uint8).view(2, 12)
        >>> a, b = nt.append_check(payload, torch.tensor([0b01, 0b10]))
        >>> nt.identify_packets(torch.stack([a, b, a ^ b, a.flip(0)]), streams=2).tolist()
        [1, 2, 3, 0]
    """
    streams = check_count("streams", streams, 1, _TABLE_STREAMS)
    remainder = _remainder(packets)
    constants, equations = _constants(packets.device)[0][: 1 << streams].sort()
    place = torch.searchsorted(constants, remainder).clamp(max=len(constants) - 1)
    return equations[place] * (constants[place] == remainder)


def check_rows(packets: Tensor, equations: tuple[int, ...], doubles: tuple[int, ...]) -> Tensor:
    """``check_packets`` for ``[slots, equations, bytes]``. Pairs of rows stand or fall as one."""
    remainders, (pairs, right) = _remainder(packets), _expected(equations, doubles, packets.device)
    if doubles:
        remainders = remainders.index_select(1, pairs).view(torch.int64)
    return remainders == right


@constant
def _expected(
    equations: tuple[int, ...], doubles: tuple[int, ...], device: torch.device
) -> tuple[Tensor, Tensor]:
    """Each row beside its partner, and the right remainders: side by side, if there are pairs."""
    partner = {row: doubles[i ^ 1] for i, row in enumerate(doubles)}
    pairs = [each for row in range(len(equations)) for each in (row, partner.get(row, row))]
    right = torch.tensor(list(map(right_remainder, equations)), dtype=torch.int32)
    right = right[pairs].view(torch.int64) if doubles else right
    return torch.tensor(pairs, device=device), right.to(device)


def bit_remainders(packet_bytes: int, device: torch.device) -> Tensor:
    """int32 ``[8 packet_bytes]``. A packet's remainder is the XOR of these over its set bits."""
    return _table(packet_bytes, device)[:, 1 << torch.arange(8, device=device)].flatten()


def check_tables(payload_bytes: int) -> tuple[Tensor, Tensor]:
    """What adds to a check, as int32: each byte ``[payload_bytes, 256]``, and each stream."""
    table = _table(payload_bytes + CHECK_BYTES, torch.device("cpu"))
    return table[:payload_bytes], table.new_tensor(_WORDS)


def right_remainders(equations: Tensor) -> Tensor:
    """int32: the remainder with which a packet of each equation passes."""
    tables, shifts, firsts = _constants(equations.device)
    places = (equations[..., None] >> shifts & (1 << _TABLE_STREAMS) - 1) + firsts
    return functools.reduce(operator.xor, tables[places].unbind(-1))


def right_remainder(equation: int) -> int:
    """The same for one equation, without a tensor."""
    chosen = (word for stream, word in enumerate(_WORDS) if equation >> stream & 1)
    return functools.reduce(operator.xor, chosen, 0)


def checked_packet_bytes(count: int) -> int:
    return check_count("packet_bytes", count, MIN_PACKET_BYTES, MAX_PACKET_BYTES)


def check_payload_bytes(count: int) -> None:
    low, high = MIN_PACKET_BYTES - CHECK_BYTES, MAX_PACKET_BYTES - CHECK_BYTES
    if not low <= count <= high:
        raise InputError(
            f"payload must have {low} to {high:,} bytes, for packets of {MIN_PACKET_BYTES} to "
            f"{MAX_PACKET_BYTES:,} with the check, got {count:,}"
        )


def _remainder(packets: Tensor) -> Tensor:
    check_tensor("packets", packets, "uint8", "bytes")
    check_count("the length of packets", packets.shape[-1], MIN_PACKET_BYTES, MAX_PACKET_BYTES)
    return _crc(packets, packets.shape[-1])


def _constant_of(equations: Tensor, data: Tensor) -> Tensor:
    check_tensor("equations", equations, "int64")
    check_broadcast("equations", equations, data.shape[:-1])
    return right_remainders(equations.to(data.device))


def _crc(data: Tensor, packet_bytes: int) -> Tensor:
    """CRC-32 without its initial and final inversions, XORed with the check if ``data`` has it."""
    table = _table(packet_bytes, data.device)[: data.shape[-1]]
    sums: Tensor = crc(data.reshape(-1, data.shape[-1]), table)
    return sums.view(data.shape[:-1])


@constant
def _table(packet_bytes: int, device: torch.device) -> Tensor:
    """int32 ``[packet_bytes, 256]``: what each byte in each place adds to a packet's remainder."""
    length = packet_bytes - CHECK_BYTES
    table = np.empty((length, 256), np.uint32)
    table[-1] = [zlib.crc32(bytes([byte])) ^ zlib.crc32(b"\0") for byte in range(256)]
    for place in reversed(range(length - 1)):
        table[place] = table[place + 1] >> 8 ^ table[-1][table[place + 1] & 255]
    stored = np.arange(256, dtype=np.uint32) << 8 * np.arange(CHECK_BYTES, dtype=np.uint32)[:, None]
    return torch.tensor(np.concatenate([table, stored]).view(np.int32), device=device)


@constant
def _constants(device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """The constant of every XOR of the first 12 streams, then of the next 12, and so on.

    With these come each table's first stream, and its first place.
    """
    tables, firsts = [], range(0, MAX_STREAMS, _TABLE_STREAMS)
    for first in firsts:
        sums = [0]
        for word in _WORDS[first : first + _TABLE_STREAMS]:
            sums += [value ^ word for value in sums]
        tables += sums
    places = torch.arange(len(firsts), device=device) << _TABLE_STREAMS
    return (
        torch.tensor(tables, dtype=torch.int32, device=device),
        torch.tensor(firsts, device=device),
        places,
    )


class PacketCheck(nn.Module):
    """`identify_packets` as a module: from uint8 `[..., bytes]` to int64 equations `[...]`.

    The CRC of a correct packet, XORed with its check, leaves the XOR of its streams' constants.
    The constant of stream i is the first four bytes of the SHAKE-128 hash of `"ncma check i"`,
    read as little-endian. Those of the first 30 streams are linearly independent, so this
    remainder names the streams in any XOR of them.

    All 48 constants cannot be independent in 32 bits, but no fewer than nine of them cancel. So
    XORs of up to four streams are always told apart. A `Scheme` refuses equations that share a
    remainder.

    Args:
        streams: how many there are, up to 12.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> packet = nt.append_check(torch.ones(12, dtype=torch.uint8), torch.tensor(0b101))
        >>> nt.PacketCheck(streams=3)(packet).item()  # The XOR of streams 0 and 2.
        5
    """

    def __init__(self, streams: int) -> None:
        super().__init__()
        self.streams = check_count("streams", streams, 1, _TABLE_STREAMS)

    def forward(self, packets: Tensor) -> Tensor:
        """The equation of each packet; 0 where the check fails."""
        return identify_packets(packets, self.streams)
