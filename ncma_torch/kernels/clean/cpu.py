"""Calls the C kernel for the quick test for tones and clicks."""

import math
from typing import Any

import torch
from torch import Tensor

from ncma_torch._constants import constant, indices
from ncma_torch.kernels import native
from ncma_torch.kernels.clean import looking
from ncma_torch.kernels.clean.tones import ALONE, PROBE, SEEN, Band, has_tone, least_share
from ncma_torch.kernels.frames.windows import centre
from ncma_torch.kernels.phasors import rotation

_MARGIN = 0.4


@native.or_twin(looking.look, torch.complex64)
def look(samples: Tensor, raw: bool, *band_fields: Any) -> tuple[Tensor, Tensor]:
    band, count, device = Band.of(*band_fields), samples.shape[-1], samples.device
    size, whole = looking.stretches(count, band.fft_size)
    native.needs(band.fft_size.bit_count() == 1)
    native.needs(max(looking.DC_SAMPLES, band.fft_size) <= count < 2**31)
    if whole:
        few = indices(tuple(looking.even_starts(count, size)), device)
        clicks = count, indices((0,), device)
    else:
        starts = looking.golden_starts(count, size, device)
        few, clicks = starts[: looking.PROBES], (size, starts)
    width, step = looking.dc_windows(count)
    windows = raw * ((count - width) // step + 1), width, step
    lines = samples.flatten(0, 1).contiguous()
    both, dc = lines.new_empty(2, len(lines), dtype=torch.bool), lines.new_empty(len(lines))
    padded = PROBE * band.fft_size
    alone, shares = ALONE, least_share(band, padded, SEEN, device).float()
    if size < padded:  # The twin's bins are others, so leave it all that comes anywhere near.
        alone, shares = 0, shares.min().expand(padded) * (_MARGIN * size / padded)
    given = lines, _twiddles(padded), few, *clicks, band.fft_size, *windows, alone, shares
    native.call("look", lines.numel(), *given, *both, dc)
    if len(peaked := both[0].nonzero()[:, 0]):
        probes = lines.unfold(-1, size, 1)[peaked[:, None], few]
        both[0, peaked] = has_tone(centre(probes, dc[peaked, None, None]), band)
    return looking.verdict(both.view(2, *samples.shape[:2]), whole), dc.view(samples.shape[:2])


@constant
def _twiddles(size: int) -> Tensor:
    angles = torch.arange(size, dtype=torch.float64, device="cpu") * (-2 * math.pi / size)
    return rotation(angles).to(torch.complex64)
