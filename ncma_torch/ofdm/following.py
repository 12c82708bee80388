"""Each user's channel in every cell of the slots in which somebody moves."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._constants import constant
from ncma_torch.kernels import wiener
from ncma_torch.kernels.wiener import reference
from ncma_torch.kernels.wiener.tables import Tables
from ncma_torch.ofdm.cells import cells_of, own_tones
from ncma_torch.ofdm.filters import filters_for
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.observation import Motion, Pilots
from ncma_torch.ofdm.spreads import tables_of


def follow_pilots(pilots: Pilots, doppler: Tensor) -> Pilots:
    """From training and pilots, given a guess of each user's Doppler spread."""
    kind = pilots.layout, pilots.tones.dtype, pilots.tones.device
    known, columns = known_cells(*kind)
    cells = pilots.training, pilots.tones, known[: doppler.shape[1]], columns, pilots.layout.length
    *new, drift, noise = wiener.follow_pilots(*cells, *_guess(pilots, doppler), *_tables(pilots))
    return replace(_renewed(pilots, *new), drift=drift, noise_var=noise)


def follow(pilots: Pilots, matched: Tensor, energy: Tensor, doppler: Tensor) -> Pilots:
    """New channels, phases and ``motion``, from whatever is known of the cells.

    Args:
        matched: ``[slots, users, antennas, symbols, used]``: ``conj(x) y``, without the others.
        energy: ``[slots or absent, users, symbols, used]``: ``|x|²``. Both may carry a weight.
        doppler: ``[slots, users]``: a first guess.
    """
    new = wiener.follow(matched, energy, *_guess(pilots, doppler), *_tables(pilots))
    return _renewed(pilots, *new)


def _tables(p: Pilots) -> Tables:
    return tables_of(p.layout, p.tones.dtype, p.tones.device)._replace(filters=filters_for(p))


def _guess(p: Pilots, doppler: Tensor) -> reference.Guess:
    return reference.Guess(p.channel, p.phase, p.frequency_offset, p.drift, p.noise_var, doppler)


def _renewed(
    pilots: Pilots, channel: Tensor, phase: Tensor, frequency: Tensor, *motion: Tensor
) -> Pilots:
    return replace(
        pilots, channel=channel, phase=phase, frequency_offset=frequency, motion=Motion(*motion)
    )


@constant
def known_cells(
    layout: FrameLayout, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """``known`` and ``columns`` of the operator."""
    pilots = layout.pilot_subcarriers
    places = [pilots.index(k) if k in pilots else len(pilots) for k in layout.used]
    columns = torch.tensor(places, device=device)
    tones = pad(own_tones(layout, dtype, device), (0, 1))[..., columns]
    return torch.cat([cells_of(layout, dtype, device).training, tones], -2), columns
