"""The DC of raw samples, and whether a sample of them shows tones or clicks, in plain torch."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch._constants import constant
from ncma_torch.kernels.clean.clicks import has_click
from ncma_torch.kernels.clean.medians import median
from ncma_torch.kernels.clean.tones import PROBE, Band, has_tone
from ncma_torch.kernels.frames.windows import centre

PROBES = 12  # For tones, at most; for clicks, at least.
_SAMPLED = 32  # Clicks are looked for in one of so many stretches of a long signal.
DC_PROBES, DC_SAMPLES = 33, 256


def dc_windows(count: int) -> tuple[int, int]:
    """The size of the short stretches whose means tell the DC, and the step between them."""
    size = min(DC_SAMPLES, count)
    return size, max(size, count // DC_PROBES)


def dc_offset(samples: Tensor) -> Tensor:
    """The DC ``[rows, antennas]`` of ``[rows, antennas, samples]``: a median of short means."""
    rails = torch.view_as_real(samples.resolve_conj())
    offset = median(rails.unfold(-2, *dc_windows(samples.shape[-1])).mean(-1), -2)
    return torch.view_as_complex(offset.nan_to_num(0, 0, 0).contiguous())


def stretches(count: int, fft_size: int) -> tuple[int, bool]:
    """The size of a stretch that is looked at, and whether clicks are sought in the whole line."""
    size = min(PROBE * fft_size, count)
    return size, count <= PROBES * size


def even_starts(count: int, size: int) -> range:
    """Of every other stretch of a short line."""
    return range((count - size) // 2 % (2 * size), count - size + 1, 2 * size)


@constant
def golden_starts(count: int, size: int, device: torch.device) -> Tensor:
    """Steps of the golden ratio cover a long line evenly, and keep time with no period in it."""
    number = max(PROBES, count // (_SAMPLED * size))
    starts = [int(i * 0.6180339887 % 1 * (count - size)) for i in range(1, number + 1)]
    return torch.tensor(starts, device=device)


def look(samples: Tensor, raw: bool, *band_fields: Any) -> tuple[Tensor, Tensor]:
    dc = dc_offset(samples) if raw else samples.new_zeros(samples.shape[:2])
    lines, offset, count = samples.flatten(0, 1), dc.view(-1, 1, 1), samples.shape[-1]
    band = Band.of(*band_fields)
    size, whole = stretches(count, band.fft_size)
    if whole:
        probes = lines[:, None]
        few = lines[:, even_starts(count, size).start :].unfold(-1, size, 2 * size)
    else:
        probes = lines.unfold(-1, size, 1)[:, golden_starts(count, size, lines.device)]
        few = probes[:, :PROBES]
    toned = has_tone(centre(few, offset), band)
    clicked = has_click(probes, offset, band.fft_size, whole)
    return verdict(torch.stack([toned, clicked]).view(2, *samples.shape[:2]), whole), dc


def verdict(both: Tensor, whole: bool) -> Tensor:
    """What one antenna shows in a sample of its line, the others probably hold elsewhere."""
    return both if whole else both.any(-1, keepdim=True).expand_as(both).contiguous()
