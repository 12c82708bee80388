"""Soft symbols from what the decoders believe: LLRs ``[slots, streams, symbols, subcarriers]``."""

from torch import Tensor

from ncma_torch.kernels import means
from ncma_torch.modulation.mapper import checked_points
from ncma_torch.modulation.scheme import Scheme


def mean_symbols(llr: Tensor, scheme: Scheme) -> tuple[Tensor, Tensor]:
    """Each user's mean symbols ``[slots, users, symbols, subcarriers]``, and their variance."""
    points = checked_points(None, scheme, llr.device, llr.dtype.to_complex())
    mean, variance = means.mean_symbols(llr, points.to(llr.dtype.to_complex()), scheme.user_streams)
    return mean, variance
