"""A 32-bit check that also holds for XORs of packets, and tells which streams they combine.

The check is a linear CRC XORed with a constant for each stream. The constants are linearly
independent, so the remainder of an XOR of packets names the combination, and is never zero.
"""

import zlib

import numpy as np
import torch
from torch import Tensor, nn

from ncma_torch._checks import check_broadcast, check_count, check_tensor
from ncma_torch._constants import constant, fixed_bytes
from ncma_torch.errors import InputError
from ncma_torch.kernels.crc import crc

MAX_STREAMS = 12
CHECK_BYTES = 4
PACKET_BYTES = 64
MIN_PACKET_BYTES, MAX_PACKET_BYTES = 16, 1500


def append_check(payload: Tensor, equations: Tensor) -> Tensor:
    """Make packets, with a 32-bit check that also holds for their XORs.

    The check is a linear CRC-32 of the payload, XORed with a constant for each stream in the
    equation.

    Args:
        payload: uint8 ``[..., bytes]``, with 12 to 1,496 bytes.
        equations: int64, broadcast to ``[...]``: ``1 << stream`` for a stream's own packet.

    Returns:
        uint8 ``[..., bytes + 4]``.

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
    check = _crc(payload) ^ _constant_of(equations, payload)
    return torch.cat([payload, check.reshape(-1).view(torch.uint8).view(*check.shape, 4)], -1)


def check_packets(packets: Tensor, equations: Tensor) -> Tensor:
    """Whether packets are the XORs that ``equations`` say they are.

    Args:
        packets: uint8 ``[..., bytes]``, with the check of ``append_check``.
        equations: int64, broadcast to ``[...]``: masks in which bit i stands for stream i.

    Returns:
        bool ``[...]``.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> payload = torch.arange(24, dtype=torch.uint8).view(2, 12)
        >>> a, b = nt.append_check(payload, torch.tensor([0b01, 0b10]))
        >>> nt.check_packets(torch.stack([a, b, a ^ b]), torch.tensor(0b11)).tolist()
        [False, False, True]
    """
    matches = _remainder(packets) == _constant_of(equations, packets)
    return matches & (equations > 0) & (equations < 1 << MAX_STREAMS)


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
    streams = check_count("streams", streams, 1, MAX_STREAMS)
    remainder = _remainder(packets)
    constants, equations = _constants(packets.device)[: 1 << streams].sort()
    place = torch.searchsorted(constants, remainder).clamp(max=len(constants) - 1)
    return equations[place] * (constants[place] == remainder)


def bit_remainders(packet_bytes: int, device: torch.device) -> Tensor:
    """int32 ``[8 packet_bytes]``. A packet's remainder is the XOR of these over its set bits."""
    bits = torch.arange(8 * CHECK_BYTES, dtype=torch.int32, device=device)
    payload = _table(packet_bytes - CHECK_BYTES, device)[:, 1 << bits[:8]]
    return torch.cat([payload.flatten(), 1 << bits])


def right_remainders(equations: Tensor) -> Tensor:
    """int32: the remainder with which a packet of each equation passes."""
    return _constants(equations.device)[equations]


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
    stored = packets[..., -CHECK_BYTES:].reshape(-1).clone().view(torch.int32)
    return _crc(packets[..., :-CHECK_BYTES]) ^ stored.view(packets.shape[:-1])


def _constant_of(equations: Tensor, data: Tensor) -> Tensor:
    check_tensor("equations", equations, "int64")
    check_broadcast("equations", equations, data.shape[:-1])
    return _constants(data.device)[equations.to(data.device) & (1 << MAX_STREAMS) - 1]


def _crc(data: Tensor) -> Tensor:
    """CRC-32 without its initial and final inversions: the XOR of one table entry for each byte."""
    table = _table(data.shape[-1], data.device)
    sums: Tensor = crc(data.reshape(-1, data.shape[-1]), table)
    return sums.view(data.shape[:-1])


@constant
def _table(length: int, device: torch.device) -> Tensor:
    table = np.empty((length, 256), np.uint32)
    table[-1] = [zlib.crc32(bytes([byte])) ^ zlib.crc32(b"\0") for byte in range(256)]
    for place in reversed(range(length - 1)):
        table[place] = table[place + 1] >> 8 ^ table[-1][table[place + 1] & 255]
    return torch.tensor(table.view(np.int32), device=device)


@constant
def _constants(device: torch.device) -> Tensor:
    """The constant of every equation."""
    sums = [0]
    for stream in range(MAX_STREAMS):
        word = int.from_bytes(fixed_bytes(f"ncma check {stream}", 4), "little", signed=True)
        sums += [value ^ word for value in sums]
    return torch.tensor(sums, dtype=torch.int32, device=device)


class PacketCheck(nn.Module):
    """``identify_packets`` as a module: from uint8 ``[..., bytes]`` to int64 equations ``[...]``.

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
        self.streams = check_count("streams", streams, 1, MAX_STREAMS)

    def forward(self, packets: Tensor) -> Tensor:
        """The equation of each packet; 0 where the check fails."""
        return identify_packets(packets, self.streams)
