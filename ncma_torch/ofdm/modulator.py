"""Between subcarrier values and time samples.

Both directions are unitary, so the noise variance per sample is also that per subcarrier.
Subcarriers are numbered from the centre: -26 to 26 for 802.11a.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch._checks import check_tensor
from ncma_torch.kernels.phasors import TINY, angle, power, rotation, unit
from ncma_torch.kernels.transmit.reference import in_time

__all__ = ["TINY", "angle", "cut", "ofdm_demodulate", "ofdm_modulate", "power", "rotation", "unit"]


def ofdm_modulate(
    values: Tensor, subcarriers: Sequence[int], fft_size: int = 64, prefix: int = 16
) -> Tensor:
    """Complex ``[..., symbols, subcarriers]`` to ``[..., symbols * (prefix + fft_size)]``."""
    check_tensor("values", values, "complex", "symbols", len(subcarriers))
    return in_time(values, subcarriers, fft_size, prefix)


def ofdm_demodulate(windows: Tensor, subcarriers: Sequence[int]) -> Tensor:
    """FFT windows ``[..., fft_size]``, without their prefix, to ``[..., subcarriers]``."""
    check_tensor("windows", windows, "complex", "fft_size")
    grid = torch.fft.fft(windows, norm="ortho") if windows.numel() else windows
    bins = torch.tensor(subcarriers, device=windows.device) % windows.shape[-1]
    return grid.gather(-1, bins.expand(*grid.shape[:-1], -1))


def cut(samples: Tensor, starts: Tensor, length: int) -> Tensor:
    """Stretches of a signal; what lies outside it reads as zero.

    Args:
        samples: ``[..., samples]``.
        starts: int64 ``[count]``, the first sample of each stretch.

    Returns:
        ``[..., count, length]``.
    """
    padded = torch.nn.functional.pad(samples, (length, length))
    rows = (starts + length).clamp(0, samples.shape[-1] + length)
    return padded.unfold(-1, length, 1)[..., rows, :]
