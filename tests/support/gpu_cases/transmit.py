"""The mapper and the frames."""

import torch

import ncma_torch as nt
from ncma_torch.kernels.transmit import reference
from ncma_torch.ofdm.cells import cells_of
from support.triton_runs import compare, noise

SMALL = {"count", "data", "pilots", "fft_size", "head", "prefix"}  # Within one frame.


def signal(*shape):
    return noise(*shape, dtype=torch.complex64)


def map_every_modulation(device):
    for streams, shape in ([1, 1, 2], (2, 4, 515)), ([4, 6, 1, 8], (19, 7)), ([2], (2, 1, 2, 3)):
        points, bits = signal(sum(1 << each for each in streams)), noise(*shape) > 0
        compare("map_bits", device, points, bits.to(torch.uint8), streams, rtol=0, atol=0)
    compare("map_bits", device, signal(8)[::2].conj(), (noise(5, 2) > 0).mT, [1, 1], rtol=0, atol=0)
    compare("map_bits", device, signal(2), noise(0, 1, 4) > 0, [1], launches=0)


def frames_on_every_grid(device):
    wide = nt.air_layout(16, fft_size=256, prefix=33, carriers=208)
    for layout, batch, users in (nt.air_layout(), (2,), 3), (wide, (), 1):
        tones = cells_of(layout, torch.complex64, torch.device("cpu")).tones[:users]
        symbols = signal(*batch, users, len(layout.data_subcarriers), layout.data_symbols).mT
        order = layout.data_subcarriers + layout.pilot_subcarriers
        rest = tones, signal(users, 523), order, layout.fft_size, layout.prefix
        compare("build_frames", device, symbols, *rest, launches=2)
    bare = signal(1, 2, 0), signal(1, 0), [-1, 0, 2], 32, 0
    compare("build_frames", device, signal(2, 1, 1, 2, 3).conj(), *bare, launches=2)
    compare("build_frames", device, signal(0, 1, 2, 3), *bare, launches=0)


def calls():
    yield "map_bits", signal(6), (noise(3, 5) > 0).to(torch.uint8), [1, 2]
    yield "build_frames", signal(2, 3, 2), signal(2, 3, 1), signal(2, 5), [-1, 2, 1], 8, 2


def binaries(operator):
    yield from (arguments for name, *arguments in calls() if name == operator)


TWINS = {"map_bits": reference.map_bits, "build_frames": reference.build_frames}
CASES = [map_every_modulation, frames_on_every_grid]
