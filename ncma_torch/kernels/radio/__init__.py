"""The operators of the waveform link. Their twins in ``reference`` describe them."""

from typing import Any

import torch

from ncma_torch.kernels.derivatives import differentiate_by_twin
from ncma_torch.kernels.radio import cpu, reference


def _operator(short: str, schema: str) -> Any:
    name, twin = f"ncma_torch::{short}", getattr(reference, short)
    torch.library.define(name, schema)
    torch.library.impl(name, "default", twin)
    torch.library.impl(name, "cpu", getattr(cpu, short))
    torch.library.register_fake(name, twin)
    differentiate_by_twin(name, twin)
    return getattr(torch.ops.ncma_torch, short).default


gaussian = _operator("gaussian", "(Tensor keys, int count) -> Tensor")
amplify = _operator("amplify", "(Tensor x, Tensor q, float drive) -> (Tensor, Tensor)")
oscillate = _operator(
    "oscillate", "(Tensor steps, Tensor start, Tensor offset, float deviation) -> Tensor"
)
time_powers = _operator("time_powers", "(Tensor x, Tensor carrier, int terms, int count) -> Tensor")
superpose = _operator(
    "superpose",
    "(Tensor spectra, Tensor response, Tensor error, Tensor delay, Tensor gain) -> Tensor",
)
digitise = _operator("digitise", "(Tensor x, Tensor step, float top) -> Tensor")
