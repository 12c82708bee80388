"""Launches the waveform link's Triton kernels. An absent tensor's place is held by another."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.radio import reference, stages

_SAMPLES, _BINS, _DRAWS = 512, 128, 128
_LONGEST = 1 << 29  # A place within a signal has 32 bits.


def _packed(values: Tensor) -> Tensor:
    return gpu.rails(values.contiguous())


@gpu.or_twin(reference.gaussian)
def gaussian(keys: Tensor, count: int) -> Tensor:
    gpu.needs(len(keys) > 0 and 0 < count < _LONGEST)
    out, tiles = keys.new_empty(len(keys), count, dtype=torch.complex64), -(-count // _DRAWS)
    arguments = keys.contiguous(), gpu.rails(out), count, tiles
    gpu.launch("radio.gpu_channel.gaussian", len(keys) * tiles, *arguments, DRAWS=_DRAWS)
    return out


@gpu.or_twin(stages.radiate)
def radiate(
    x: Tensor,
    shares: Tensor,
    steps: Tensor | None,
    earlier: Tensor | None,
    offset: float,
    deviation: float,
    iq_db: float,
    iq_degrees: float,
    drive: float,
    terms: int,
    count: int,
) -> tuple[Tensor, Tensor]:
    gpu.needs(x.numel() > 0 and count < _LONGEST)
    (rows, length), shares = x.shape, shares.contiguous()
    powers, carrier = x.new_empty(rows, terms, count), x.new_empty(rows, length)
    walk = shares if steps is None else steps if steps.stride(1) == 1 else steps.contiguous()
    first = shares if earlier is None else earlier
    gpu.launch(
        "radio.gpu_radios.radiate",
        rows,
        *(_packed(x), shares, walk, first, gpu.rails(powers), gpu.rails(carrier)),
        *(rows, walk.stride(0), first.stride(0), length, terms, count),
        *map(float, (offset, deviation, iq_db, iq_degrees, drive)),
        *(len(shares), int(steps is not None), int(earlier is not None)),
        SAMPLES=_SAMPLES,
        **gpu.all_registers(),
    )
    return powers, carrier


@gpu.or_twin(stages.propagate)
def propagate(
    spectra: Tensor,
    channel: Tensor,
    paths: Tensor | None,
    error: Tensor,
    delay: Tensor,
    gain: Tensor,
) -> Tensor:
    (slots, users, terms, count), antennas = spectra.shape, channel.shape[1]
    gpu.needs(spectra.numel() > 0 and antennas > 0)
    out, together = spectra.new_empty(slots, antennas, count), 2 if antennas <= 2 else 8
    groups, tiles = -(-antennas // together), -(-count // _BINS)
    gpu.launch(
        "radio.gpu_channel.propagate",
        slots * groups * tiles,
        *(_packed(spectra), _packed(channel), _packed(spectra if paths is None else paths)),
        *(error.contiguous(), delay.contiguous(), gain.contiguous(), gpu.rails(out)),
        *(antennas, users, terms, count, channel.shape[-1], groups, tiles),
        TAPS=paths is not None,
        ANTENNAS=together,
        BINS=_BINS,
        **gpu.all_registers(),
    )
    return out


@gpu.or_twin(stages.interfere)
def interfere(
    spectrum: Tensor,
    shares: Tensor,
    gains: Tensor,
    values: Tensor,
    level: Tensor,
    share: float,
    low: int,
    high: int,
    fft_size: int,
) -> Tensor:
    (slots, antennas, count), bins = spectrum.shape, values.shape[-1]
    gpu.needs(spectrum.numel() > 0 and bins <= count < _LONGEST and count % fft_size == 0)
    out = spectrum.new_empty(spectrum.shape)
    gpu.launch(
        "radio.gpu_channel.interfere",
        slots * antennas,
        *(_packed(spectrum), shares.contiguous(), _packed(gains), _packed(values)),
        *(level.contiguous(), gpu.rails(out), slots, antennas, count, bins, count // fft_size),
        *map(float, (share, low, high)),
        BINS=_SAMPLES,
    )
    return out


@gpu.or_twin(stages.sample)
def sample(
    spectrum: Tensor,
    noise: Tensor,
    signal: Tensor,
    angle: Tensor | None,
    dc: float,
    spurs: Sequence[Tensor],
    bits: float | None,
    length: int,
    start: Tensor | None,
    kept: int,
) -> Tensor:
    slots, antennas, count = spectrum.shape
    gpu.needs(spectrum.numel() > 0 and kept <= count < _LONGEST)
    out, signal = spectrum.new_empty(slots, antennas, kept), signal.contiguous()
    unscaled = torch.fft.ifft(spectrum, norm="forward")  # To scale it would take one more pass.
    gpu.launch(
        "radio.gpu_radios.sample",
        slots * antennas,
        *(_packed(unscaled), _packed(sum(spurs, noise)), signal),
        signal if angle is None else angle.contiguous(),
        spectrum.new_empty(1, dtype=torch.int64) if start is None else start.contiguous(),
        *(gpu.rails(out), antennas, count, length, kept, count**-0.5),
        *(0.0 if angle is None else float(dc), 0.0 if bits is None else 2.0 ** (bits - 1)),
        int(start is not None),
        SAMPLES=_SAMPLES,
        **gpu.all_registers(),
    )
    return out
