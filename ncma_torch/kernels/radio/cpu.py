"""The waveform link's native passes, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.radio import reference


@native.or_twin(reference.gaussian)
def gaussian(keys: Tensor, count: int) -> Tensor:
    out = keys.new_empty(len(keys), count, dtype=torch.complex64)
    native.call("gaussian", out.numel(), keys.contiguous(), out)
    return out


@native.or_twin(reference.amplify, torch.complex64)
def amplify(x: Tensor, q: Tensor, drive: float) -> tuple[Tensor, Tensor]:
    outputs = x.new_empty(x.shape), x.new_empty(len(x))
    native.call("amplify", x.numel(), drive, *native.packed(x, q), *outputs)
    return outputs


@native.or_twin(reference.oscillate, torch.float32)
def oscillate(steps: Tensor, start: Tensor, offset: Tensor, deviation: float) -> Tensor:
    out = steps.new_empty(steps.shape, dtype=torch.complex64)
    native.call("oscillate", out.numel(), deviation, *native.packed(steps, start, offset), out)
    return out


@native.or_twin(reference.time_powers, torch.complex64)
def time_powers(x: Tensor, carrier: Tensor, terms: int, count: int) -> Tensor:
    out = x.new_empty(len(x), terms, count)
    native.call("time_powers", out.numel(), *native.packed(x, carrier), out)
    return out


@native.or_twin(reference.superpose, torch.complex64)
def superpose(
    spectra: Tensor, response: Tensor, error: Tensor, delay: Tensor, gain: Tensor
) -> Tensor:
    out = spectra.new_empty(*response.shape[:2], spectra.shape[-1])
    inputs = native.packed(spectra, response, error, delay, gain)
    native.call("superpose", out.numel(), *inputs, out)
    return out


@native.or_twin(reference.digitise, torch.complex64)
def digitise(x: Tensor, step: Tensor, top: float) -> Tensor:
    out = x.new_empty(x.shape)
    native.call("digitise", out.numel(), top, *native.packed(x, step), out)
    return out
