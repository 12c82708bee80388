"""One call of a kernel or of a whole job, with its inputs and a way to compare its results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor


def unlike_values(found: Tensor, expected: Tensor) -> float:
    if expected.is_floating_point():
        return float((~torch.isclose(found, expected, rtol=1e-2, atol=1e-2)).float().mean())
    return float((found != expected).float().mean())


@dataclass(frozen=True)
class Workload:
    """``call`` handles ``count`` bits, symbols or slots.

    Attributes:
        inputs: makes the arguments of ``call`` on a device, with the same values on each.
        unlike: the share by which one result differs from another.
        allowed: how far a device may be from the CPU. Near ties fall differently: with 8-bit
            metrics, and in the gradient of a maximum.
    """

    kernel: str
    name: str
    call: Callable[..., Any]
    inputs: Callable[[torch.device], Sequence[Any]]
    count: int
    unit: str = "Mbit/s"
    unlike: Callable[[Any, Any], float] = unlike_values
    allowed: float = 2e-3

    def on(self, device: torch.device) -> Callable[[], Any]:
        return partial(self.call, *self.inputs(device))

    def against_cpu(self, device: torch.device) -> float:
        expected = self.on(torch.device("cpu"))()
        return self.unlike(self.on(device)().to("cpu"), expected)
