"""The operators of the waveform link. Their twins in ``stages`` and ``reference`` describe them."""

from typing import Any

from ncma_torch.kernels.radio import cpu, gpu, reference, stages
from ncma_torch.kernels.registration import register


def _stage(schema: str) -> Any:
    name = schema.partition("(")[0]
    return register(schema, getattr(stages, name), None, getattr(gpu, name), differentiable=True)


gaussian = register(
    "gaussian(Tensor keys, int count) -> Tensor",
    reference.gaussian,
    cpu.gaussian,
    gpu.gaussian,
    differentiable=True,
)
radiate = _stage(
    "radiate(Tensor x, Tensor shares, Tensor? steps, Tensor? earlier, float offset,"
    " float deviation, float iq_db, float iq_degrees, float drive, int terms, int count)"
    " -> (Tensor, Tensor)"
)
propagate = _stage(
    "propagate(Tensor spectra, Tensor channel, Tensor? paths, Tensor error, Tensor delay,"
    " Tensor gain) -> Tensor"
)
interfere = _stage(
    "interfere(Tensor spectrum, Tensor shares, Tensor gains, Tensor values, Tensor level,"
    " float share, int low, int high, int fft_size) -> Tensor"
)
sample = _stage(
    "sample(Tensor spectrum, Tensor noise, Tensor signal, Tensor? angle, float dc, Tensor[] spurs,"
    " float? bits, int length, Tensor? start, int kept) -> Tensor"
)
