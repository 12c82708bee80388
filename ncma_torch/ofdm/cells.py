"""A frame layout as tensors."""

import math

import torch

from ncma_torch._constants import constant, indices
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.phasors import power, rotation
from ncma_torch.ofdm.layout import FrameLayout


@constant
def cells_of(layout: FrameLayout, dtype: torch.dtype, device: torch.device) -> Cells:
    """``dtype`` is complex."""
    fields = [field for field in layout.training for _ in range(field.repeats)]
    training = [[field.values[user] for field in fields] for user in range(layout.users)]
    tones = [[rows[t % len(rows)] for t in range(layout.data_symbols)] for rows in layout.pilots]
    middle = sum(layout.training_starts) / len(fields)
    repeats: list[int] = []
    first = 0
    for field in layout.training:
        repeats += range(first, first + field.repeats - 1)
        first += field.repeats
    real, size = dtype.to_real(), layout.fft_size
    sent = torch.tensor(training, dtype=dtype, device=device)
    sends, owner = (sent != 0).max(0)
    angles = torch.arange(size, dtype=torch.float64, device="cpu") * (-2 * math.pi / size)
    return Cells(
        training=sent,
        sent=sent.sum(0),
        owner=owner.where(sends, -1).flatten(),
        energy=power(sent).sum(1),
        tones=torch.tensor(tones, dtype=dtype, device=device),
        starts=indices(layout.starts, device),
        times=torch.tensor([start - middle for start in layout.starts], dtype=real, device=device),
        subcarriers=torch.tensor(layout.used, dtype=real, device=device),
        bins=indices(tuple(k % size for k in layout.used), device),
        data=indices(tuple(map(layout.used.index, layout.data_subcarriers)), device),
        pilots=indices(tuple(map(layout.used.index, layout.pilot_subcarriers)), device),
        repeats=indices(tuple(repeats), device),
        twiddles=rotation(angles).to(device, dtype),
    )


@constant
def shares_pilots(layout: FrameLayout) -> bool:
    """Whether several users send on one pilot at once."""
    return any(
        sum(value != 0 for value in cell) > 1
        for t in range(layout.data_symbols)
        for cell in zip(*(rows[t % len(rows)] for rows in layout.pilots), strict=True)
    )
