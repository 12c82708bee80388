"""Bytes to bits and back, least significant bit first as in 802.11."""

from ncma_torch.kernels.bits import pack_bits, parity, unpack_bits

__all__ = ["pack_bits", "parity", "unpack_bits"]
