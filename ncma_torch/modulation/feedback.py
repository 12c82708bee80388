"""Soft symbols from what the decoders believe: LLRs ``[slots, streams, symbols, 48]``."""

import torch
from torch import Tensor

from ncma_torch.modulation.mapper import checked_points
from ncma_torch.modulation.scheme import Scheme


def mean_symbols(llr: Tensor, scheme: Scheme) -> tuple[Tensor, Tensor]:
    """Each user's mean symbols ``[slots, users, symbols, 48]``, and their variance."""
    points = checked_points(None, scheme, llr.device, llr.dtype.to_complex())
    points = points.to(llr.dtype.to_complex())
    tables = points.split([1 << count for count in scheme.user_streams])
    means, variances = [], []
    for table, chances in zip(
        tables, (-llr).clamp(-20, 20).sigmoid().split(scheme.user_streams, 1), strict=True
    ):
        moments = torch.stack([table.real, table.imag, table.abs().square()], 1)[
            ..., None, None, None
        ]
        for chance in chances.unbind(1):  # That a bit is 1, from the lowest bit of the label on.
            moments = torch.lerp(moments[0::2], moments[1::2], chance)
        i, q, energy = moments[0]
        means.append(torch.complex(i, q))
        variances.append((energy - i * i - q * q).relu())
    return torch.stack(means, 1), torch.stack(variances, 1)
