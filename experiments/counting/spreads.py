"""The Doppler and delay spreads that the front end found, and notes where they are too large."""

import math
from typing import Any

import numpy as np
from torch import Tensor

from ncma_torch._checks import readable
from ncma_torch.experiments.counting.records import Point
from ncma_torch.kernels.spreads import spread_terms, unexplained
from ncma_torch.ofdm.cells import can_follow, cells_of, own_tones
from ncma_torch.ofdm.filters import filters_for
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.observation import Pilots, motion_in
from ncma_torch.ofdm.spreads import doppler_limit

_LOSSY = 0.02  # A packet error rate, from which long delays are worth a note.


def spread_sums(pilots: Pilots) -> Tensor:
    """``[4, users]``, over the slots in which each is present. Times are in samples."""
    pilots, layout = pilots.detach(), pilots.layout
    numbers = cells_of(layout, pilots.channel.dtype, pilots.channel.device).subcarriers
    doppler = None if pilots.motion is None else pilots.motion.doppler
    terms: Tensor = spread_terms(
        pilots.channel, pilots.noise_var, doppler, numbers, layout.fft_size
    )
    return terms.sum(1)


def spread_fields(sums: np.ndarray, sample_rate: float | None) -> dict[str, Any]:
    """Those of a user's result, from its :func:`spread_sums`."""
    slots, doppler, energy, squared = sums
    if not (slots and energy and sample_rate):
        return {}
    return {
        "doppler_hz": round(doppler / slots * sample_rate, 1),
        "delay_spread_ns": round(1e9 * math.sqrt(squared / energy) / sample_rate, 1),
    }


def unfollowed(pilots: Pilots, lost: Tensor) -> Tensor | None:
    """How many ``lost`` slots hold a channel that their estimate does not explain."""
    if (readable(lost) and not lost.any()) or not can_follow(pilots.layout):
        return None
    p, kind = pilots.detach(), (pilots.layout, pilots.tones.dtype, pilots.tones.device)
    variation = None if (motion := motion_in(p)) is None else motion.variation
    drift = p.drift if filters_for(p).tracks_drift else None
    estimate = p.channel, variation, p.phase, p.frequency_offset, drift, p.noise_var
    sent = own_tones(*kind)[: p.channel.shape[1]]
    found: Tensor = unexplained(p.tones, p.training, *estimate, sent, cells_of(*kind), lost)
    return found.sum()


def spread_notes(point: Point, layout: FrameLayout, sample_rate: float) -> list[str]:
    """On the user who is furthest past each of the layout's limits."""
    notes, place = [], f" in {point.recording}" if point.recording else ""
    hertz, user = max((each.doppler_hz or 0, name) for name, each in point.users.items())
    if hertz > (limit := doppler_limit(layout) * sample_rate):
        notes.append(
            f"User {user}{place} has a Doppler spread of about {hertz:,.0f} Hz, and this layout "
            f"follows up to {limit:,.0f} Hz. Send shorter packets, or raise the sample rate."
        )
    spread, user = max((each.delay_spread_ns or 0, name) for name, each in point.users.items())
    prefix, lost = 1e9 * layout.prefix / sample_rate, point.users[user].per
    if spread > max(prefix, 4e9 / sample_rate) / 5 and lost and lost.rate > _LOSSY:
        notes.append(
            f"User {user}{place} has a delay spread of about {spread:,.0f} ns, so its paths "
            f"fill or reach past the cyclic prefix of {prefix:,.0f} ns. Use a longer prefix, "
            "and more pilots if the user moves."
        )
    if not notes and point.unfollowed_slots > point.slots / 10:
        notes.append(
            f"In {point.unfollowed_slots:,} of {point.slots:,} slots{place}, a channel changes "
            f"faster than this layout can follow: its Doppler spread is past {limit:,.0f} Hz, or "
            f"its delay spread is past the cyclic prefix of {prefix:,.0f} ns. Bursts of "
            "interference and heavy distortion look the same."
        )
    return notes
