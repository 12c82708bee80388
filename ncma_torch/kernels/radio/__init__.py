"""The operators of the waveform link, whose twins describe them.

On a CPU, ``arrive`` takes a slot from the users' waveforms to the antennas' spectra within the
cache, with an FFT of its own and a band of the spectrum in each vector lane. A response with many
taps is interpolated from a few points in each band. On a GPU each stage is a kernel, with torch's
FFTs between them, and the response of the taps is never stored.
"""

from typing import Any

from torch import Tensor

from ncma_torch.kernels.radio import arrival, cpu, gpu, reference, stages
from ncma_torch.kernels.registration import register

gaussian = register(
    "gaussian(Tensor keys, int count) -> Tensor",
    reference.gaussian,
    cpu.gaussian,
    gpu.gaussian,
    differentiable=True,
)
_arrive = register(
    "arrive(Tensor x, Tensor channel, Tensor? paths, Tensor? across, Tensor? weights, Tensor error,"
    f" Tensor delay, Tensor gain, {arrival.RADIOS}) -> (Tensor, Tensor)",
    arrival.arrive,
    cpu.arrive,
    differentiable=True,
)
interfere = register(
    "interfere(Tensor spectrum, Tensor shares, Tensor gains, Tensor values, Tensor level,"
    " float share, int low, int high, int fft_size) -> Tensor",
    stages.interfere,
    None,
    gpu.interfere,
    differentiable=True,
)
sample = register(
    "sample(Tensor spectrum, Tensor noise, Tensor signal, Tensor? angle, float dc, Tensor[] spurs,"
    " float? bits, int length, Tensor? start, int kept) -> Tensor",
    stages.sample,
    cpu.sample,
    gpu.sample,
    differentiable=True,
)


def arrive(x: Tensor, *arguments: Any) -> tuple[Tensor, Tensor]:
    """One kernel on a CPU. A GPU has one for each of the twin's stages."""
    spectrum, carrier = (_arrive if x.is_cpu else arrival.arrive)(x, *arguments)
    return spectrum, carrier
