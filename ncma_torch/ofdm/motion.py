"""Whether anybody moves in a slot, judged by what a still channel leaves of the pilots."""

import math

import torch
from torch import Tensor

from ncma_torch._constants import constant
from ncma_torch.kernels.motion import motion
from ncma_torch.kernels.motion.reference import Visits
from ncma_torch.kernels.phasors import power
from ncma_torch.ofdm.cells import cells_of, own_tones
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.observation import Pilots
from ncma_torch.ofdm.spreads import dopplers_of, most_terms

_STILL = 0.0015  # Of a user's power: what clocks and amplifiers change in a channel that is still.
_SMOOTHED = 0.15  # The share of the training's noise that a channel estimate keeps.
_EVIDENCE = 4.0  # In nats. A false alarm costs the time of many still slots.


def find_motion(pilots: Pilots) -> tuple[Tensor, Tensor]:
    """bool ``[slots]``: in which somebody moves; and each user's likeliest Doppler spread."""
    tones, users = pilots.tones, pilots.channel.shape[1]
    visits, spreads = _visits(users, pilots.layout, tones.dtype, tones.device)
    known = tones, pilots.channel, pilots.phase, pilots.drift, pilots.noise_var
    evidence, fits = motion(*(tensor.detach() for tensor in known), visits)
    return evidence > _EVIDENCE, spreads[fits.argmax(-1)]


@constant
def _visits(
    users: int, layout: FrameLayout, dtype: torch.dtype, device: torch.device
) -> tuple[Visits, Tensor]:
    """The operator's tables, and the Doppler spreads that they try."""
    cpu, count = torch.device("cpu"), layout.data_symbols
    cells = cells_of(layout, torch.complex128, cpu)
    sent, first = own_tones(layout, torch.complex128, cpu)[:users].mT, cells.training_symbols
    most = int((sent != 0).sum(-1).max())
    symbols = (sent == 0).byte().argsort(dim=-1, stable=True)[..., :most]
    sent, terms = (
        sent.gather(-1, symbols),
        torch.arange(max(min(most_terms(layout) - 3, most // 2), 1)),
    )
    cosines = (math.pi * (torch.arange(count).double()[:, None] + 0.5) / count * terms).cos()
    seen = (sent != 0).sum(-1, keepdim=True)
    basis = torch.linalg.qr(cosines[symbols] * sent.abs()[..., None]).Q.mT
    basis = basis * (sent != 0)[:, :, None] * (terms < seen)[..., None]
    counts = (terms < seen).sum(1)
    gathered = power(sent).sum((1, 2)) / counts[:, 0]

    spreads, shapes, _ = dopplers_of(layout, torch.float64, cpu)
    change = shapes[:, first:] - shapes[:, :first].mean(1, keepdim=True)
    powers = (torch.linalg.qr(cosines).Q.T @ change).square().sum(-1) / count
    tried = (powers.sum(-1) > _STILL / 2).nonzero()[::2, 0]
    real = (
        cells.times[first + symbols] * cells.subcarriers[cells.pilots, None] / layout.fft_size,
        basis,
        torch.cat([counts, seen.sum(1) - counts.sum(-1, keepdim=True)], -1),
        gathered,
        (_SMOOTHED * gathered / cells.energy[:users].mean(-1))[:, None] * (terms == 0),
        _STILL * powers[0] / powers[0, 0],
        powers[tried],
        spreads[tried],
    )
    *tables, spreads = (table.to(device, dtype.to_real()).contiguous() for table in real)
    places = cells.pilots.to(device), symbols.flatten().to(device)
    return Visits(*places, sent.to(device, dtype).contiguous(), *tables), spreads
