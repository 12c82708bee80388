"""The usable level and SNR in plain torch. All levels are logarithms to base 2."""

import math

import torch
from torch import Tensor

LOWEST_SNR = -13.0  # About -40 dB. Below it, exact LLRs drown in rounding.
FARTHEST_GAIN = 24.0  # From 1. Beyond it, powers and their products would leave the range.


def limits(dtype: torch.dtype) -> tuple[float, float, float]:
    """The highest SNR, the greatest change of level, and the lowest noise."""
    floats = torch.finfo(dtype)
    most = round(math.log2(floats.max)) - 2
    return -1.6 * math.log2(floats.eps), most, 26 - most


def sizes(values: Tensor) -> Tensor:
    return torch.view_as_real(values.resolve_conj()).abs()


def levels(h: Tensor, noise_var: Tensor) -> tuple[Tensor, Tensor]:
    top, most, quietest = limits(noise_var.dtype)
    gain, level = sizes(h).amax((1, 2, 4, 5)).log2()[:, None, None], noise_var.log2()
    snr = (2 * gain - level).flatten(1).sort().values[..., None, None, None]
    median, best = snr[:, (snr.shape[1] - 1) // 2], snr[:, -1]
    louder = _finite((median - top).clamp(min=0) + (best - LOWEST_SNR).clamp(max=0))
    peak = _finite(gain.amax(-1, keepdim=True))
    shift = torch.where(peak.abs() > FARTHEST_GAIN, -peak.round().clamp(-most, most), 0)
    floor = (2 * (gain + shift) - top).clamp(min=quietest)
    wanted = torch.maximum(level + louder + 2 * shift, floor)
    noise = torch.where((noise_var > 0) & (wanted != level), wanted.exp2(), noise_var)
    return shift.flatten().exp2(), noise.contiguous()


def _finite(values: Tensor) -> Tensor:
    return values.nan_to_num(0, 0, 0)
