"""Raw samples without DC, tones and clicks. A sample of the signal tells whether there are any."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ncma_torch._batch import Batch, convertible
from ncma_torch.kernels.frames.windows import centre
from ncma_torch.kernels.phasors import TINY, power
from ncma_torch.ofdm.clicks import find_clicks, has_click
from ncma_torch.ofdm.detection import dc_offset
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.tones import PROBE, find_tones, has_tone

_PROBES = 12  # For tones, at most; for clicks, at least.
_SAMPLED = 32  # Clicks are looked for in one of so many stretches of a long signal.


@convertible
@dataclass(frozen=True)
class Removed(Batch):
    """What was taken out of each slot, ``[slots, antennas]``.

    Attributes:
        tones: their power, over that of what is left.
        frequency: of the strongest, in cycles per sample; NaN if there is none.
        blanked: how many samples were clicks.
    """

    tones: Tensor
    frequency: Tensor
    blanked: Tensor


@dataclass(frozen=True)
class Cleaned:
    """``samples``, ``[rows, antennas, samples]``, whose DC is ``offset``.

    ``tones``, ``frequency`` and ``clicks`` are what some ``rows`` lost, sample by sample.
    """

    samples: Tensor
    offset: Tensor
    rows: Tensor | None = None
    tones: Tensor | None = None
    frequency: Tensor | None = None
    clicks: Tensor | None = None

    def removed(self, row: Tensor, start: Tensor, length: int) -> Removed:
        none = self.offset.real.new_zeros(len(row), self.samples.shape[1])
        tones, frequency, blanked = none, none + math.nan, none.clone()
        if self.rows is None:
            return Removed(tones, frequency, blanked)
        length = min(length, count := self.samples.shape[-1])
        at = torch.isin(row, self.rows).nonzero()[:, 0]
        row, start = row[at], start[at].clamp(0, count - length)
        place = torch.searchsorted(self.rows, row)

        def frames(values: Tensor, rows: Tensor = place) -> Tensor:
            return values.unfold(-1, length, 1)[rows, :, start]

        if self.tones is not None and self.frequency is not None:
            left = power(frames(self.samples.detach(), row)).sum(-1)
            tones[at] = power(frames(self.tones)).sum(-1) / (left + TINY)
            frequency[at] = self.frequency[place, :, start + length // 2]
        if self.clicks is not None:
            blanked[at] = frames(self.clicks).sum(-1).to(blanked.dtype)
        return Removed(tones, frequency, blanked)

    def blanked(self, row: Tensor, firsts: Tensor, size: int) -> Tensor | None:
        """The share ``[slots, antennas, windows]`` of the windows that begin at ``firsts``."""
        if self.rows is None or self.clicks is None:
            return None
        place = torch.searchsorted(self.rows, row).clamp(max=len(self.rows) - 1)
        windows = self.clicks.unfold(-1, size, 1).transpose(1, 2)
        counts = windows[place[:, None], firsts.clamp(0, windows.shape[1] - 1)].sum(-1).mT
        return (counts * (self.rows[place] == row)[:, None, None]).to(self.offset.real.dtype) / size


def cleaned(samples: Tensor, layout: FrameLayout) -> Cleaned:
    """Clean samples come back as they are. To gradients, tones are constants and clicks a mask."""
    offset = dc_offset(samples)
    toned, clicked = _look(samples.detach(), offset.detach(), layout)
    rows = (toned | clicked).any(-1).nonzero()[:, 0]
    if not len(rows):
        return Cleaned(samples, offset)
    some = centre(samples[rows], offset[rows, :, None])
    some, *lost = _mended(some, toned[rows].flatten(), clicked[rows].flatten(), layout)
    offset = offset.index_copy(0, rows, dc_offset(some))
    return Cleaned(samples.index_copy(0, rows, some), offset, rows, *lost)


def _mended(
    samples: Tensor, toned: Tensor, clicked: Tensor, layout: FrameLayout
) -> tuple[Tensor, Tensor | None, Tensor | None, Tensor | None]:
    """The samples, and the tones, their frequency and the clicks that they lost."""
    raw, shape, zero = samples.flatten(0, 1), samples.shape, samples.new_zeros(samples.shape[:2])
    lines, tones, frequency, clicks = raw.detach(), None, None, None
    # Each hides the other, so there is another look after either is gone.
    for _ in range(2):
        if clicked.any():
            clicks = torch.zeros_like(lines, dtype=torch.bool)
            clicks[clicked] = find_clicks(
                (lines if tones is None else lines - tones)[clicked], layout
            )
        quiet = lines
        if clicks is not None:
            quiet = torch.where(clicks, 0 if tones is None else tones, lines)
            toned = toned | _look(quiet.view(shape), zero, layout)[0].flatten()
        if not toned.any():
            break
        tones, frequency = torch.zeros_like(lines), torch.full_like(lines.real, math.nan)
        tones[toned], frequency[toned] = find_tones(quiet[toned], layout)
        clicked = clicked | _look((lines - tones).view(shape), zero, layout)[1].flatten()
        if not clicked.any():
            break
    raw = raw if tones is None else raw - tones
    samples = (raw if clicks is None else raw.masked_fill(clicks, 0)).view(shape)
    tones, frequency, clicks = (
        x if x is None else x.view(shape) for x in (tones, frequency, clicks)
    )
    return samples, tones, frequency, clicks


def _look(samples: Tensor, offset: Tensor, layout: FrameLayout) -> tuple[Tensor, Tensor]:
    """Which lines ``[rows, antennas]`` show a tone, and which a click."""
    lines, offset, count = samples.flatten(0, 1), offset.reshape(-1, 1, 1), samples.shape[-1]
    size = min(PROBE * layout.fft_size, count)
    if whole := count <= _PROBES * size:
        probes = lines[:, None]
        few = probes[:, 0, (count - size) // 2 % (2 * size) :].unfold(-1, size, 2 * size)
    else:
        # Steps of the golden ratio cover the signal evenly, and keep time with no period in it.
        number = max(_PROBES, count // (_SAMPLED * size))
        starts = [int(i * 0.6180339887 % 1 * (count - size)) for i in range(1, number + 1)]
        places = torch.tensor(starts, device=lines.device)
        probes = lines.unfold(-1, size, 1)[:, places]
        few = probes[:, :_PROBES]
    toned = has_tone(centre(few, offset), layout)
    both = torch.stack([toned, has_click(probes, offset, layout, whole)]).view(
        2, *samples.shape[:2]
    )
    if not whole:  # What one antenna shows in a sample, the others probably hold elsewhere.
        both = both.any(-1, keepdim=True).expand_as(both)
    return both[0], both[1]
