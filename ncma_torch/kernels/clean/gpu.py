"""Launches the Triton kernels that find tones and clicks, for single precision."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch._constants import constant
from ncma_torch.kernels import gpu
from ncma_torch.kernels.clean import clicks, looking, tones
from ncma_torch.kernels.frames.gpu import dense

_SAMPLES = 1024  # That a program holds at once.


@gpu.or_twin(looking.look)
def look(samples: Tensor, raw: bool, *band_fields: Any) -> tuple[Tensor, Tensor]:
    band, (rows, antennas, count), device = (
        tones.Band.of(*band_fields),
        samples.shape,
        samples.device,
    )
    gpu.needs(not band.comb and count >= band.fft_size and rows > 0)
    size, whole = looking.stretches(count, band.fft_size)
    if whole:
        starts = _even_starts(count, size, device)
    else:
        starts = looking.golden_starts(count, size, device)
    lines, probes, few = (
        rows * antennas,
        1 if whole else len(starts),
        min(len(starts), looking.PROBES),
    )
    block = band.fft_size // 2
    blocks = (count if whole else size) // block
    # What one antenna shows in a sample, the others probably hold elsewhere.
    sharing = 1 if whole else antennas
    seen = samples.new_zeros(2, lines // sharing, dtype=torch.bool)
    offset, stretches = samples.new_empty(rows, antennas), samples.new_empty(lines, few, size)
    width, step = looking.dc_windows(count)
    energies = samples.new_empty(lines, few, dtype=torch.float32)
    gpu.launch(
        "clean.gpu_looking.probe",
        lines * probes,
        *(dense(samples), gpu.rails(offset), starts, gpu.rails(stretches), energies, seen[1]),
        *(energies.new_empty(lines * probes, 2, blocks), count, probes),
        *(step, width, raw * ((count - width) // step + 1)),
        *(few, size, blocks, block, sharing, int(whole)),
        **_block_tile(block),
        **gpu.all_registers(),
    )
    gpu.launch(
        "clean.gpu_looking.has_tone",
        lines * few,
        *(gpu.rails(torch.fft.fft(stretches)), energies),
        *(tones.least_share(band, size, tones.SEEN, device), seen[0], few, size, sharing),
        BINS=_SAMPLES,
    )
    return seen.view(2, rows, -1).expand(-1, -1, antennas).contiguous(), offset


@gpu.or_twin(tones.find_tones)
def find_tones(lines: Tensor, *band_fields: Any) -> tuple[Tensor, Tensor]:
    band, count = tones.Band.of(*band_fields), lines.shape[-1]
    gpu.needs(not band.comb and count >= band.fft_size and len(lines) > 0)
    parts, length = tones.segments_of(count, band.fft_size)
    bins, segments = tones.padded_size(length), len(lines) * parts
    programs, _ = gpu.share_out(segments, 1, 8 * (length + 2 * bins))
    found, frequency = (
        lines.new_empty(lines.shape),
        lines.new_empty(lines.shape, dtype=torch.float32),
    )
    gpu.launch(
        "clean.gpu_tones.find_tones",
        programs,
        *(dense(lines), tones.least_share(band, bins, tones.REMOVED, lines.device)),
        *(gpu.rails(found), frequency, frequency.new_empty(programs, length + 2 * bins, 2)),
        *(segments, parts, count, length, bins, 2 * bins // band.fft_size - 1),
        TILE=_SAMPLES,
        num_warps=8,
        **gpu.all_registers(),
    )
    return found, frequency


@gpu.or_twin(clicks.find_clicks)
def find_clicks(lines: Tensor, fft_size: int) -> Tensor:
    gpu.needs(lines.numel() > 0)
    block, count, samples = fft_size // 2, lines.shape[-1], dense(lines)
    found = lines.new_zeros(lines.shape, dtype=torch.bool)
    means = samples.new_empty(len(lines), -(-count // block))
    sizes, tile = (means.numel(), means.shape[1], count, block), _block_tile(block)
    programs = -(-means.numel() // tile["BLOCKS"])
    for _ in range(2):
        gpu.launch("clean.gpu_clicks.quiet_means", programs, samples, found, means, *sizes, **tile)
        level = clicks.level_around(means, True)
        gpu.launch("clean.gpu_clicks.mark", programs, samples, level, found, *sizes, **tile)
    return found


def _block_tile(block: int) -> dict[str, int]:
    return {"BLOCKS": _SAMPLES // gpu.tile(block), "BLOCK": gpu.tile(block)}


@constant
def _even_starts(count: int, size: int, device: torch.device) -> Tensor:
    return torch.tensor(looking.even_starts(count, size), device=device)
