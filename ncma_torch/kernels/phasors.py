"""Arithmetic on complex values."""

import torch
from torch import Tensor

TINY = 1e-24  # Keeps 0 / 0 finite, and lies far below the power of any real signal.


def rotation(phase: Tensor) -> Tensor:
    """``exp(j phase)``, several times faster than ``torch.polar``."""
    return torch.complex(phase.cos(), phase.sin())


def power(values: Tensor) -> Tensor:
    """``|values|²`` without the square root."""
    return torch.addcmul(values.real.square(), values.imag, values.imag)


def unit(values: Tensor) -> Tensor:
    """``values / |values|``, and zero at zero."""
    return values * (power(values) + TINY).rsqrt()


def angle(values: Tensor) -> Tensor:
    """The angle, with a finite gradient also at zero."""
    return torch.where(values == 0, 1, values).angle()
