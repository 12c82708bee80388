"""A smooth function, as the polynomial through its values at Chebyshev nodes."""

import math

import torch
from torch import Tensor

from ncma_torch._precision import own_precision
from ncma_torch._transfer import upload
from ncma_torch.ofdm.modulator import power

MAX_NODES = 1024
TOLERANCE = 1e-3  # Of the function's RMS value.


def node_times(count: int, span: float) -> Tensor:
    """Ascending within 0 to ``span``, as float64 on the CPU."""
    steps = torch.arange(count, dtype=torch.float64, device="cpu")
    return span / 2 * (1 - (math.pi / count * (steps + 0.5)).cos())


def node_weights(times: Tensor, count: int, span: Tensor | float) -> Tensor:
    """``[..., count]``: each node's share in the value at ``times``. Outside the span it stays."""
    angles = (1 - 2 * times / span).clamp(-1, 1).acos()
    orders = torch.arange(count, dtype=times.dtype, device=times.device)
    transform = upload(_transform(count), times.device, times.dtype)
    with own_precision(times.device):
        return (angles[..., None] * orders).cos() @ transform


def nodes_for(cycles: float, tolerance: float = TOLERANCE) -> int:
    """How many follow a tone that turns so often in the span, and so any slower fading.

    With n nodes the error is about ``2 Jn(π cycles)``.
    """
    x, count = max(math.pi * cycles, 1e-9), 2
    while count <= MAX_NODES and (count <= x or _log_bessel(count, x) > math.log(tolerance / 2)):
        count += 1
    return count


def _log_bessel(n: int, x: float) -> float:
    """Debye's form of ``log Jn(x)``, for n above x."""
    root = math.sqrt(n * n - x * x)
    return root - n * math.acosh(n / x) - math.log(2 * math.pi * root) / 2


def errors_left(values: Tensor) -> Tensor:
    """From ``[slots, ..., nodes, n]``: the worst slot's relative error with 0, 1, ... nodes."""
    values = values.detach().to("cpu", torch.complex128)
    series = _transform(values.shape[-2]).to(values) @ values
    tails = power(series).movedim(-2, 1).flatten(2).sum(-1).flip(1).cumsum(1).flip(1)
    return (tails / tails[:, :1].clamp(min=1e-300)).amax(0).sqrt()


def _transform(count: int) -> Tensor:
    """``[orders, nodes]``: from values to the coefficients of their Chebyshev series."""
    steps = torch.arange(count, dtype=torch.float64, device="cpu")
    cosines = (math.pi / count * steps[:, None] * (steps + 0.5)).cos()
    return cosines * (1 + (steps[:, None] > 0)) / count
