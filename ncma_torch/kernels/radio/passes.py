"""Single passes over the waveform link's signals. Their twins in ``reference`` describe them.

A CPU takes them one by one, on slots that fit its cache. A GPU has kernels for whole ``stages``.
"""

from typing import Any

from ncma_torch.kernels.radio import cpu, reference
from ncma_torch.kernels.registration import register


def _pass(schema: str) -> Any:
    name = schema.partition("(")[0]
    return register(schema, getattr(reference, name), getattr(cpu, name), differentiable=True)


amplify = _pass("amplify(Tensor x, Tensor q, float drive) -> (Tensor, Tensor)")
oscillate = _pass("oscillate(Tensor steps, Tensor start, Tensor offset, float deviation) -> Tensor")
time_powers = _pass("time_powers(Tensor x, Tensor carrier, int terms, int count) -> Tensor")
superpose = _pass(
    "superpose(Tensor spectra, Tensor response, Tensor error, Tensor delay, Tensor gain) -> Tensor"
)
digitise = _pass("digitise(Tensor x, Tensor step, float top) -> Tensor")
