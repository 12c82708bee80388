"""Launches the transmitter's Triton kernels, with cuFFT between them."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.transmit import reference

_VALUES = 512
_LONGEST = 1 << 29  # A place within a frame has 32 bits.


@gpu.or_twin(reference.map_bits)
def map_bits(points: Tensor, bits: Tensor, user_streams: Sequence[int]) -> Tensor:
    gpu.needs(bits.numel() > 0 and points.dtype == torch.complex64)
    (*batch, streams, count), users = bits.shape, len(user_streams)
    out, tiles = points.new_empty(*batch, users, count), -(-count // _VALUES)
    rows = itertools.accumulate(user_streams, initial=0)
    labels = itertools.accumulate((1 << each for each in user_streams), initial=0)
    firsts = gpu.on_device(tuple(itertools.chain(*zip(rows, labels, strict=True))), bits.device)
    gpu.launch(
        "transmit.gpu_kernel.map_bits",
        out.numel() // count * tiles,
        *(gpu.rails(points.contiguous()), bits.contiguous().view(torch.uint8), firsts),
        *(gpu.rails(out), users, streams, count, tiles),
        SYMBOLS=_VALUES,
    )
    return out


@gpu.or_twin(reference.build_frames)
def build_frames(
    symbols: Tensor,
    tones: Tensor,
    training: Tensor,
    subcarriers: Sequence[int],
    fft_size: int,
    prefix: int,
) -> Tensor:
    *batch, users, count, data = symbols.shape
    length = training.shape[-1] + count * (prefix + fft_size)
    gpu.needs(symbols.numel() > 0 and length < _LONGEST)
    out, frames = symbols.new_empty(*batch, users, length), symbols.shape[:-2].numel()
    places = {k % fft_size: place for place, k in enumerate(subcarriers)}
    sources = gpu.on_device(tuple(places.get(k, -1) for k in range(fft_size)), symbols.device)
    grid = symbols.new_empty(frames, count, fft_size)
    gpu.launch(
        "transmit.gpu_kernel.fill_grid",
        frames,
        *(gpu.rails(symbols.contiguous()), gpu.rails(tones.contiguous()), sources, gpu.rails(grid)),
        *(users, count, data, tones.shape[-1], fft_size, fft_size**-0.5),
        CELLS=_VALUES,
    )
    bodies = torch.fft.ifft(grid, norm="forward").contiguous()
    gpu.launch(
        "transmit.gpu_kernel.join_frame",
        frames,
        *(gpu.rails(bodies), gpu.rails(training.contiguous()), gpu.rails(out)),
        *(users, count, training.shape[-1], fft_size, prefix),
        SAMPLES=_VALUES,
    )
    return out
