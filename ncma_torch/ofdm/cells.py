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
    order = layout.data_subcarriers + layout.pilot_subcarriers
    places = {k % size: place for place, k in enumerate(layout.used)}
    columns = indices(tuple(map(layout.used.index, order)), device)
    pilots = torch.tensor(tones, dtype=dtype, device=device)
    later = torch.nn.functional.pad(pilots, (len(layout.data_subcarriers), 0))
    return Cells(
        training=sent,
        sent=sent.sum(0),
        owner=owner.where(sends, -1).flatten(),
        energy=power(sent).sum(1),
        tones=pilots,
        known=torch.cat([sent[..., columns], later], 1),
        starts=indices(layout.starts, device),
        times=torch.tensor([start - middle for start in layout.starts], dtype=real, device=device),
        subcarriers=torch.tensor(layout.used, dtype=real, device=device),
        bins=indices(tuple(places), device),
        places=indices(tuple(places.get(k, -1) for k in range(size)), device),
        data=indices(tuple(map(layout.used.index, layout.data_subcarriers)), device),
        pilots=indices(tuple(map(layout.used.index, layout.pilot_subcarriers)), device),
        order=columns,
        ranks=indices(tuple(map(order.index, layout.used)), device),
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


@constant
def own_tones(layout: FrameLayout, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    """``Cells.tones``, with zeros where users share a pilot."""
    tones = cells_of(layout, dtype, device).tones
    return tones * ((tones != 0).sum(0) == 1)


@constant
def can_follow(layout: FrameLayout) -> bool:
    """Whether every user has pilots to itself, without which no motion shows."""
    return bool(own_tones(layout, torch.complex64, torch.device("cpu")).flatten(1).any(1).all())
