"""Soft symbols in plain torch: a user's points are averaged over one bit after another."""

import torch
from torch import Tensor

SUREST = 20.0


def mean_symbols(llr: Tensor, points: Tensor, user_streams: list[int]) -> tuple[Tensor, Tensor]:
    tables = points.split([1 << count for count in user_streams])
    ones = (-llr).clamp(-SUREST, SUREST).sigmoid().split(user_streams, 1)
    means, variances = [], []
    for table, chances in zip(tables, ones, strict=True):
        moments = torch.stack([table.real, table.imag, table.abs().square()], 1)
        moments = moments[..., None, None, None]
        for chance in chances.unbind(1):  # That a bit is 1, from the lowest bit of the label on.
            moments = torch.lerp(moments[0::2], moments[1::2], chance)
        i, q, energy = moments[0]
        means.append(torch.complex(i, q))
        variances.append((energy - i * i - q * q).relu())
    return torch.stack(means, 1).contiguous(), torch.stack(variances, 1).contiguous()
