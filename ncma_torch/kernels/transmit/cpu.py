"""The transmitter's native kernels, for single-precision CPU tensors."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.kernels import native
from ncma_torch.kernels.transmit import reference


@native.or_twin(reference.map_bits, torch.complex64)
def map_bits(points: Tensor, bits: Tensor, user_streams: Sequence[int]) -> Tensor:
    native.needs(bits.numel() > 0)
    rows = bits.to(torch.uint8).reshape(-1, *bits.shape[-2:])
    out = points.new_empty(len(rows), len(user_streams), bits.shape[-1])
    counts = indices(tuple(user_streams), bits.device)
    native.call("map_bits", out.numel(), *native.packed(counts, points, rows), out)
    return out.view(*bits.shape[:-2], *out.shape[1:])


@native.or_twin(reference.build_frames, torch.complex64)
def build_frames(
    symbols: Tensor,
    tones: Tensor,
    training: Tensor,
    subcarriers: Sequence[int],
    fft_size: int,
    prefix: int,
) -> Tensor:
    native.needs(symbols.numel() > 0 and prefix <= fft_size)
    rows = symbols.reshape(-1, *symbols.shape[-3:])
    length = training.shape[-1] + rows.shape[2] * (prefix + fft_size)
    out = rows.new_empty(*rows.shape[:2], length)
    bins = indices(tuple(k % fft_size for k in subcarriers), symbols.device)
    inputs = native.packed(rows, tones.expand(*rows.shape[1:3], -1), training, bins)
    native.call("build_frames", out.numel(), fft_size, prefix, *inputs, out)
    return out.view(*symbols.shape[:-2], length)
