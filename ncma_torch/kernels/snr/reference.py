"""The SNRs in plain torch."""

from torch import Tensor

from ncma_torch.kernels.frames.windows import columns
from ncma_torch.kernels.phasors import power


def snr(channel: Tensor, noise_var: Tensor, data: Tensor) -> tuple[Tensor, Tensor]:
    ratios = columns((power(channel) / noise_var[:, None]).mean(2), data)
    return ratios.mean(-1), ratios.log1p().mean(-1).expm1()
