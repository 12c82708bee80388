"""From samples to the 802.11a/g frames in them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ncma_torch._checks import check_tensor
from ncma_torch.errors import InputError
from ncma_torch.kernels.clean import find_tones
from ncma_torch.ofdm.cleaning import Cleaned, band_of, cleaned
from ncma_torch.receivers.wifi.channel import train_channel
from ncma_torch.receivers.wifi.detection import Detections, detect
from ncma_torch.receivers.wifi.fields import decode_signal
from ncma_torch.receivers.wifi.grid import known_grid, received_grid
from ncma_torch.receivers.wifi.payload import decode_payloads
from ncma_torch.receivers.wifi.standard import (
    DATA_COLUMNS,
    HEADER_ROWS,
    OUTLINE,
    RATES,
    SYMBOL,
    TRAINING_ROWS,
    Rate,
)
from ncma_torch.receivers.wifi.tracking import track_pilots

_ROWS_AT_ONCE = 4096
_FRAMES_AT_ONCE = 256
_STEADY = 0.5
_FINER = 8  # A grid with so many times the subcarriers gets a spectrum that much finer.


@dataclass(frozen=True)
class WifiReception:
    """A frame whose check sequence holds.

    Attributes:
        start: its first sample; negative if the samples begin inside its short training field.
        data: uint8 ``[length]``, with the check sequence.
        snr_db: signal over noise power per sample, with the antennas combined.
        frequency_offset: in cycles per sample.
    """

    start: int
    rate_mbps: int
    data: Tensor
    snr_db: float
    frequency_offset: float


def receive_wifi(samples: Tensor, starts: range | None = None) -> list[WifiReception]:
    """Decode every 802.11a/g frame whose frame check sequence (FCS) holds, in order.

    1. Tones and clicks are removed, as by `FrontEnd`.
    2. Each long training field is found by its repetition and its delay profile. It gives the
       timing and the frequency offset. The short training field is not needed.
    3. The frame's DC offset is removed, its channel is estimated and smoothed, and its SIGNAL
       field is decoded.
    4. The pilots give one clock drift for the frame, within ±120 ppm, and a phase for each symbol.
    5. The data are demapped with each subcarrier's SNR and decoded, and the FCS is checked.
    6. A frame that fails is encoded again, and serves as training for phase, channel, noise,
       amplifier compression and IQ imbalance. BPSK and QPSK get one such retry, 16-QAM three and
       64-QAM five.

    Args:
        samples: complex `[samples]` or `[antennas, samples]` at the channel's own rate, such as
            20 MS/s, and at any scale. NaN and infinite values count as zeros.
        starts: decode only the frames that start in this range of samples.

    >>> receive_wifi(torch.zeros(1000, dtype=torch.complex64))
    []
    """
    return attempt_frames(clean_samples(samples).samples[0], starts)[0]


@torch.no_grad()
def clean_samples(samples: Tensor) -> Cleaned:
    """One row, without tones, clicks and values that are not finite."""
    check_tensor("samples", samples, "complex", "samples")
    if samples.ndim > 2 or 0 in samples.shape[:-1]:
        raise InputError(
            f"samples must have shape [samples] or [antennas, samples], got {list(samples.shape)}"
        )
    parts = torch.view_as_real(torch.atleast_2d(samples).to(torch.complex64).resolve_conj())
    samples = torch.view_as_complex(parts.nan_to_num(0, 0, 0).contiguous())
    if samples.shape[-1] < SYMBOL:
        return Cleaned(samples[None], samples.new_zeros(1, len(samples)))
    return cleaned(samples[None], OUTLINE)


def without_weak_tones(clean: Cleaned) -> Cleaned | None:
    """If most of the samples hold tones that were too weak to be noticed. 64-QAM feels them."""
    if clean.samples.shape[-1] < 4 * _FINER * SYMBOL:
        return None
    lines = clean.samples[0] - clean.offset[0, :, None]
    size, used, comb, _ = band_of(OUTLINE)
    finer = size * _FINER, used * _FINER, comb * _FINER, ()
    tones, frequency = (each[None] for each in find_tones(lines, *finer))
    if frequency.isfinite().float().mean(-1).max() < _STEADY:
        return None
    samples, rows = clean.samples - tones, torch.zeros(1, dtype=torch.long, device=lines.device)
    if clean.tones is not None and clean.frequency is not None:
        tones, frequency = (
            tones + clean.tones,
            clean.frequency.where(clean.frequency.isfinite(), frequency),
        )
    return replace(clean, samples=samples, rows=rows, tones=tones, frequency=frequency)


@torch.no_grad()
def attempt_frames(
    samples: Tensor, starts: range | None = None
) -> tuple[list[WifiReception], list[tuple[int, int]]]:
    """Of clean samples: the good frames, and the start and end of each with a valid header."""
    found = detect(samples)
    if starts is not None:
        found = found[(found.start >= starts.start) & (found.start < starts.stop)]
    if not len(found.start):
        return [], []

    everything = torch.arange(len(found.start), device=samples.device)
    headers = [_read_headers(samples, found[part]) for part in everything.split(_FRAMES_AT_ONCE)]
    field, length = map(torch.cat, zip(*headers, strict=True))
    frames: list[WifiReception] = []
    tried: list[tuple[int, int]] = []
    for rate in RATES:
        rows = HEADER_ROWS + rate.symbols(length)
        whole = found.window + (rows - 1) * SYMBOL < samples.shape[-1]
        for batch in _batches(everything[(field == rate.field) & whole], rows):
            frames += _read_frames(samples, found[batch], rate, length[batch])
            ends = found.window[batch] + (rows[batch] - 1) * SYMBOL
            tried += zip(found.start[batch].tolist(), ends.tolist(), strict=True)

    distinct: list[WifiReception] = []
    for frame in sorted(frames, key=lambda frame: frame.start):
        if not distinct or frame.start >= distinct[-1].start + SYMBOL:
            distinct.append(frame)
    return distinct, sorted(tried)


def _read_headers(samples: Tensor, found: Detections) -> tuple[Tensor, Tensor]:
    live = samples.new_ones(len(found.start), HEADER_ROWS, dtype=torch.bool)
    grid = received_grid(samples, found, live)
    channel = train_channel(grid)
    values, weight = channel.equalise(grid[:, :, TRAINING_ROWS:]), channel.weight()
    # The squares of BPSK values give the phase far better than four pilots do.
    phase = (values.square() * weight).sum(-1, keepdim=True).sqrt().sgn()
    return decode_signal((values * phase.conj())[..., DATA_COLUMNS], weight[..., DATA_COLUMNS])


def _batches(chosen: Tensor, rows: Tensor) -> Iterator[Tensor]:
    """Split frames into batches of bounded size, with lengths within a factor of two."""
    octave = rows[chosen].float().log2().ceil().long()
    for size in octave.unique().tolist():
        yield from chosen[octave == size].split(min(_ROWS_AT_ONCE >> size, _FRAMES_AT_ONCE))


def _read_frames(
    samples: Tensor, found: Detections, rate: Rate, length: Tensor
) -> Iterator[WifiReception]:
    rows = HEADER_ROWS + rate.symbols(length)
    live = torch.arange(int(rows.max()), device=samples.device) < rows[:, None]
    known = known_grid(live.shape[1], samples.device)
    dense = rate.bits_per_subcarrier > 2
    # Phase noise misleads the training symbols about the offset. Dense constellations feel the
    # leakage that follows, so they are demodulated again with the offset the pilots show.
    for _ in range(2 if dense else 1):
        grid = received_grid(samples, found, live)
        channel = train_channel(grid)
        agreement = channel.match(grid) * known
        correction, residual = track_pilots(agreement, channel.weight(), smooth=not dense)
        found = replace(found, frequency=found.frequency + residual)
    start, snr_db = found.start.tolist(), channel.snr_db().tolist()
    offset = (found.frequency / (2 * math.pi)).tolist()
    for i, data in decode_payloads(grid * correction, channel, live, rate, length):
        yield WifiReception(start[i], rate.mbps, data, snr_db[i], offset[i])
