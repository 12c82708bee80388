"""A systematic Reed-Solomon erasure code over GF(256): any L packets give back a message of L.

Byte by byte, packet i is the value at α^(254 − i) of the polynomial of degree below L through the
first L packets, which are the message. There are 255 distinct packets, and then they come again.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ncma_torch._checks import check_count, check_tensor, plain
from ncma_torch._torch_internals import untraced
from ncma_torch.errors import InputError
from ncma_torch.mac import galois

DISTINCT_PACKETS = galois.ORDER


def rs_encode(message: Tensor, indices: Sequence[int]) -> Tensor:
    """Erasure-code a message of L packets, so that any L different coded packets give it back.

    It is a systematic Reed-Solomon code over GF(256), modulo `x^8 + x^4 + x^3 + x^2 + 1`, applied
    byte by byte. Coded packet i is `p(α^(254 − i))`, where α = 2. The polynomial `p` has a degree
    below L, and is chosen so that the first L coded packets are the message itself.

    Args:
        message: uint8 `[..., L, bytes]`, with L up to 255.
        indices: the coded packets to make, counted from 0. There are 255, and then they repeat.

    Returns:
        uint8 `[..., indices, bytes]`.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> message = torch.tensor([[10], [20]], dtype=torch.uint8)
        >>> nt.rs_encode(message, range(4)).flatten().tolist()
        [10, 20, 27, 146]
    """
    check_tensor("message", message, "uint8", "L", "bytes")
    check_count("L, the packets in message,", message.shape[-2], 1, DISTINCT_PACKETS)
    return _convert(message, range(message.shape[-2]), _checked(indices))


def rs_decode(packets: Tensor, indices: Sequence[int]) -> Tensor:
    """The message of which ``rs_encode`` made these L packets.

    It fills erasures only: a wrong packet gives a wrong message.

    Args:
        packets: uint8 ``[..., L, bytes]``.
        indices: the index of each. They differ, also modulo 255.

    Returns:
        uint8 ``[..., L, bytes]``.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> message = torch.tensor([[10], [20]], dtype=torch.uint8)
        >>> nt.rs_decode(nt.rs_encode(message, [7, 200]), [7, 200]).tolist()
        [[10], [20]]
    """
    known = _checked(indices)
    check_tensor("packets", packets, "uint8", len(known), "bytes")
    if len(set(known)) < max(len(known), 1):
        raise InputError(f"indices must differ, also modulo 255, got {list(indices)!r:.80}")
    return _convert(packets, known, range(len(known)))


def interpolation(known: Sequence[int], wanted: Sequence[int]) -> np.ndarray:
    """Lagrange's matrix ``[wanted, known]``, from some packets of a message to others."""
    have, want = (galois.EXP[254 - np.array(i, np.int64)] for i in (known, wanted))
    apart = want[:, None] ^ have
    logs = galois.LOG[apart]
    logs = logs.sum(1, keepdims=True) - logs - galois.LOG[have[:, None] ^ have].sum(1)
    same = apart == 0
    return np.where(same.any(1, keepdims=True), same, galois.EXP[logs % galois.ORDER])


def _checked(indices: Sequence[int]) -> list[int]:
    values = plain(indices)
    if not isinstance(values, Sequence) or not all(isinstance(i, int) and i >= 0 for i in values):
        raise InputError(f"indices must list whole numbers from 0 on, got {indices!r:.80}")
    return [index % DISTINCT_PACKETS for index in values]


def _convert(packets: Tensor, known: Sequence[int], wanted: Sequence[int]) -> Tensor:
    # torch.compile cannot trace this NumPy, and other callers should not wait for its import.
    apply = _untraced if torch.compiler.is_dynamo_compiling() else _apply
    return apply(packets, known, wanted)


def _apply(packets: Tensor, known: Sequence[int], wanted: Sequence[int]) -> Tensor:
    matrix = interpolation(known, wanted)
    return torch.from_numpy(galois.matmul(matrix, packets.numpy(force=True))).to(packets.device)


_untraced = untraced(_apply)
