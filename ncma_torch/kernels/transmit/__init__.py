"""The operators of the transmitter. Their twins in ``reference`` describe them."""

from ncma_torch.kernels.registration import register
from ncma_torch.kernels.transmit import cpu, gpu, reference

map_bits = register(
    "map_bits(Tensor points, Tensor bits, int[] user_streams) -> Tensor",
    reference.map_bits,
    cpu.map_bits,
    gpu.map_bits,
    differentiable=True,
)
build_frames = register(
    "build_frames(Tensor symbols, Tensor tones, Tensor training, int[] subcarriers, int fft_size,"
    " int prefix) -> Tensor",
    reference.build_frames,
    cpu.build_frames,
    gpu.build_frames,
    differentiable=True,
)
