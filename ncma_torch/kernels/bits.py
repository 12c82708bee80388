"""Bytes to bits and back, least significant bit first as in 802.11."""

import torch
from torch import Tensor

from ncma_torch._checks import check_tensor
from ncma_torch._constants import capturing
from ncma_torch.errors import InputError

# Eight bits, one to a byte, are handled as one little-endian 64-bit word.
_ONES = 0x0101010101010101
_GATHER = 0x0102040810204080
_SPREAD = 0x0002040810204081


def unpack_bits(data: Tensor) -> Tensor:
    """uint8 ``[..., n]`` bytes to uint8 ``[..., 8 n]`` bits."""
    check_tensor("data", data, "uint8", "bytes")
    wide = data.reshape(-1).long()
    # The lowest bit goes apart, since its copies would carry into those of the highest.
    words = ((wide & 0xFE) * _SPREAD & _ONES) | (wide & 1)
    return words.view(torch.uint8).view(*data.shape[:-1], 8 * data.shape[-1])


def pack_bits(bits: Tensor) -> Tensor:
    """uint8 ``[..., 8 n]`` bits to uint8 ``[..., n]`` bytes."""
    check_tensor("bits", bits, "uint8", "bits")
    if bits.shape[-1] % 8:
        raise InputError(f"bits must fill whole bytes, got {bits.shape[-1]} of them")
    words = (bits & 1).contiguous().view(-1).view(torch.int64)
    return (words * _GATHER >> 56).to(torch.uint8).view(*bits.shape[:-1], bits.shape[-1] // 8)


def parity(masks: Tensor) -> Tensor:
    """1 where an integer below 2^16 has an odd number of bits set, else 0."""
    for shift in (8, 4, 2, 1):
        masks = masks ^ masks >> shift
    return masks & 1


def may_read(values: Tensor) -> bool:
    """Whether a decoder may look for NaN: not without values, nor in the capture of a graph."""
    return not (values.is_meta or (values.is_cuda and capturing()))


def refuse_nan(llr: Tensor) -> None:
    if not torch.compiler.is_compiling() and may_read(llr) and llr.isnan().any():
        raise nan_error()


def nan_error() -> InputError:
    return InputError("llr holds NaN, as it does if y or h does; use 0 where nothing is known")
