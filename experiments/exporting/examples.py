"""Slots on which a demapper is recorded, and others on which its file is checked."""

import os
from dataclasses import replace
from typing import Any

import torch

from ncma_torch.channel.fading import Fading
from ncma_torch.channel.waveform import waveform_link
from ncma_torch.demapping.joint import Prior
from ncma_torch.errors import InputError
from ncma_torch.experiments.exporting.inputs import Given, completed
from ncma_torch.experiments.settings.layouts import load_layout
from ncma_torch.modulation.mapper import modulate
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.air_format import USERS, air_layout, check_users, fitted
from ncma_torch.ofdm.front_end import find_slots
from ncma_torch.ofdm.layout import FrameLayout, check_layout
from ncma_torch.ofdm.observation import Observation, check_observation
from ncma_torch.ofdm.spreads import doppler_limit
from ncma_torch.ofdm.transmitter import modulate_frame

SLOTS = 10
_RATE = 5e6
_MOST_SCORES = 1 << 25  # In one slot. A file holds a whole batch's at once.


def observation_for(
    scheme: Scheme, antennas: int | None, layout: Any, size: int | None, given: Observation | None
) -> Observation:
    if given is not None:
        check_observation(given)
        if (antennas, layout, size) != (None, None, None):
            raise InputError("observation sets antennas, layout and packet_bytes; leave those out")
        _check_size(scheme, given.y.shape[-3:-1].numel())
        return given
    if layout is None:
        check_users(scheme)
        layout = air_layout(code=scheme.code, users=max(len(scheme.users), USERS))
    check_layout(layout := load_layout(layout) if isinstance(layout, str | os.PathLike) else layout)
    check_users(scheme, layout)
    layout = layout if size is None else fitted(layout, size, scheme.code)
    _check_size(scheme, layout.data_symbols * len(layout.data_subcarriers))
    return _simulated(scheme, layout, 2 if antennas is None else antennas)


def _check_size(scheme: Scheme, cells: int) -> None:
    if (scores := cells * len(scheme.equations) << len(scheme.streams)) > _MOST_SCORES:
        raise InputError(
            f"a file would hold {scores:,} scores for each slot (resource elements × equations × "
            f"joint constellation points), and the limit is {_MOST_SCORES:,}; use shorter packets, "
            "or fewer equations"
        )


def _simulated(scheme: Scheme, layout: FrameLayout, antennas: int) -> Observation:
    """From the front end: in turn still users with poor radios, and moving ones."""
    generator = torch.Generator().manual_seed(0)
    grid, half = (layout.data_symbols, len(layout.data_subcarriers)), SLOTS // 2
    moving = Fading(
        "tdl-a", delay_spread_ns=50, doppler_hz=doppler_limit(layout) * _RATE / 4, sample_rate=_RATE
    )
    found = []
    for channel, impairments in ("balanced", "typical,backoff_db=3"), (moving, "none"):
        shape = half, len(scheme.streams), grid[0] * grid[1]
        bits = torch.randint(2, shape, generator=generator, dtype=torch.uint8)
        sent = modulate_frame(modulate(bits, scheme).cpu().unflatten(-1, grid), layout)
        air = waveform_link(
            sent,
            18,
            generator=generator,
            channel=channel,
            antennas=antennas,
            impairments=impairments,
            layout=layout,
        )
        found.append(
            completed(find_slots(air.samples, layout, len(scheme.users)).observation, True)
        )
    both = Observation.cat(found)
    if not len(both.y):
        raise InputError("the front end finds no simulated frame of this layout; give observation=")
    return both[torch.cat([torch.arange(len(each.y)) for each in found]).argsort(stable=True)]


def examples(observation: Observation, scheme: Scheme, rows: int) -> Given:
    """``SLOTS`` slots that all differ, with any rows of prior."""
    generator = torch.Generator().manual_seed(0)
    flat = observation.flatten()
    if not len(flat.y):
        raise InputError("observation holds no slots; give one or more")
    flat = completed(flat[torch.arange(SLOTS) % len(flat.y)], flat.pilots is not None)
    noise = torch.randn(flat.y.shape, dtype=flat.y.dtype, generator=generator)
    flat = replace(flat, y=flat.y + 0.1 * flat.noise_var.sqrt() * noise)
    if not rows:
        return Given(flat, None)
    llr = torch.randn(SLOTS, rows, *flat.y.shape[1:3], generator=generator)
    equations = torch.randint(1 << len(scheme.streams), (SLOTS, rows), generator=generator)
    return Given(flat, Prior(llr, equations))
