"""Raw samples without DC, tones and clicks. A sample of the signal tells whether there are any."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ncma_torch._batch import Batch, convertible
from ncma_torch._constants import constant
from ncma_torch._transfer import upload
from ncma_torch.kernels.clean import find_clicks, find_tones, look
from ncma_torch.kernels.clean.looking import dc_offset
from ncma_torch.kernels.clean.tones import Band
from ncma_torch.kernels.derivatives import transformed
from ncma_torch.kernels.frames.windows import centre
from ncma_torch.kernels.phasors import TINY, power
from ncma_torch.ofdm.layout import FrameLayout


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

    def was_mended(self, row: Tensor) -> Tensor:
        """Whether each of these is among ``rows``."""
        mended = row.new_zeros(len(self.samples), dtype=torch.bool)
        return (mended if self.rows is None else mended.index_fill_(0, self.rows, True))[row]

    def removed(self, row: Tensor, start: Tensor, length: int, at: Tensor) -> Removed:
        """``at`` lists the slots whose row :meth:`was_mended`."""
        none = self.offset.real.new_zeros(len(row), self.samples.shape[1])
        tones, frequency, blanked = none, none + math.nan, none.clone()
        if self.rows is None:
            return Removed(tones, frequency, blanked)
        length = min(length, count := self.samples.shape[-1])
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
    band = band_of(layout)
    seen, offset = look(samples.detach(), True, *band)
    if samples.requires_grad or transformed(samples):
        offset = dc_offset(samples)
    seen = seen.cpu()
    if not seen.any():
        return Cleaned(samples, offset)
    spoilt = seen.any(-1).any(0)
    rows = places_of(spoilt, samples.device)
    some = centre(samples[rows], offset[rows, :, None])
    toned, clicked = seen[:, spoilt].flatten(1)
    some, *lost = _mended(some, toned, clicked, band)
    offset = offset.index_copy(0, rows, dc_offset(some))
    return Cleaned(samples.index_copy(0, rows, some), offset, rows, *lost)


def places_of(flags: Tensor, device: torch.device) -> Tensor:
    """Where flags that the host has read are set. They go to the device without a wait."""
    return upload(flags.nonzero()[:, 0], device)


@constant
def band_of(layout: FrameLayout) -> Band:
    spacings = (
        math.gcd(*(k for k, *cell in zip(layout.used, *field.values, strict=True) if any(cell)))
        for field in layout.training
    )
    comb = next((spacing for spacing in spacings if spacing > 1), 0)  # As in Wi-Fi's short field.
    steady = any(len(set(rows)) < 4 for rows in layout.pilots)
    return Band(layout.fft_size, len(layout.used), comb, layout.pilot_subcarriers if steady else ())


def _mended(
    samples: Tensor, toned: Tensor, clicked: Tensor, band: Band
) -> tuple[Tensor, Tensor | None, Tensor | None, Tensor | None]:
    """The samples, and the tones, their frequency and the clicks that they lost.

    ``toned`` and ``clicked`` are on the host, with a flag for each line.
    """
    raw, shape = samples.flatten(0, 1), samples.shape
    lines, tones, frequency, clicks = raw.detach(), None, None, None
    # Each hides the other, so there is another look after either is gone.
    for turn in range(2):
        quiet = lines
        if clicked.any():
            clicks, at = torch.zeros_like(lines, dtype=torch.bool), places_of(clicked, raw.device)
            clicks[at] = find_clicks((lines if tones is None else lines - tones)[at], band.fft_size)
            quiet = torch.where(clicks, 0 if tones is None else tones, lines)
            toned = toned | look(quiet.view(shape), False, *band)[0][0].flatten().cpu()
        if not toned.any():
            break
        tones, frequency = torch.zeros_like(lines), torch.full_like(lines.real, math.nan)
        at = places_of(toned, raw.device)
        tones[at], frequency[at] = find_tones(quiet[at], *band)
        if not turn:
            clicked = (
                clicked | look((lines - tones).view(shape), False, *band)[0][1].flatten().cpu()
            )
        if not clicked.any():
            break
    raw = raw if tones is None else raw - tones
    samples = (raw if clicks is None else raw.masked_fill(clicks, 0)).view(shape)
    tones, frequency, clicks = (
        x if x is None else x.view(shape) for x in (tones, frequency, clicks)
    )
    return samples, tones, frequency, clicks
