"""The waveform link's native passes, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.radio import reference


def _plain(values: Tensor) -> bool:
    return values.dtype.to_real() == torch.float64 or native.active_kernels() == native.PLAIN


def _packed(*tensors: Tensor) -> list[Tensor]:
    return [each.contiguous() for each in tensors]


def gaussian(keys: Tensor, count: int) -> Tensor:
    if native.active_kernels() == native.PLAIN:
        return reference.gaussian(keys, count)
    out = keys.new_empty(len(keys), count, dtype=torch.complex64)
    native.call("gaussian", out.numel(), keys.contiguous(), out)
    return out


def amplify(x: Tensor, q: Tensor, drive: float) -> tuple[Tensor, Tensor]:
    if _plain(x):
        return reference.amplify(x, q, drive)
    outputs = x.new_empty(x.shape), x.new_empty(len(x))
    native.call("amplify", x.numel(), drive, *_packed(x, q), *outputs)
    return outputs


def oscillate(steps: Tensor, start: Tensor, offset: Tensor, deviation: float) -> Tensor:
    if _plain(steps):
        return reference.oscillate(steps, start, offset, deviation)
    out = steps.new_empty(steps.shape, dtype=torch.complex64)
    native.call("oscillate", out.numel(), deviation, *_packed(steps, start, offset), out)
    return out


def time_powers(x: Tensor, carrier: Tensor, terms: int, count: int) -> Tensor:
    if _plain(x):
        return reference.time_powers(x, carrier, terms, count)
    out = x.new_empty(len(x), terms, count)
    native.call("time_powers", out.numel(), *_packed(x, carrier), out)
    return out


def superpose(
    spectra: Tensor, response: Tensor, error: Tensor, delay: Tensor, gain: Tensor
) -> Tensor:
    if _plain(spectra):
        return reference.superpose(spectra, response, error, delay, gain)
    out = spectra.new_empty(*response.shape[:2], spectra.shape[-1])
    native.call("superpose", out.numel(), *_packed(spectra, response, error, delay, gain), out)
    return out


def digitise(x: Tensor, step: Tensor, top: float) -> Tensor:
    if _plain(x):
        return reference.digitise(x, step, top)
    out = x.new_empty(x.shape)
    native.call("digitise", out.numel(), top, *_packed(x, step), out)
    return out
