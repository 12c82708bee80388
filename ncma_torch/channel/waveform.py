"""The waveform link: time samples through radios and fading, with nothing told to the receiver."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ncma_torch._batch import Batch, convertible
from ncma_torch._checks import check_count, check_tensor, plain
from ncma_torch.channel import radios
from ncma_torch.channel.fading import draw_channel
from ncma_torch.channel.ideal import MAX_ANTENNAS, Snr, amplitudes
from ncma_torch.channel.impairments import Impairments
from ncma_torch.channel.noise import check_generator, complex_normal
from ncma_torch.errors import InputError
from ncma_torch.ofdm import subcarriers
from ncma_torch.ofdm.modulator import TINY, power, rotation

MARGIN = 256  # Samples on each side of a frame, of which a random share comes before it.
_SIGNAL_POWER = len(subcarriers.USED) / subcarriers.FFT_SIZE


@convertible
@dataclass(frozen=True)
class Collision(Batch):
    """What the base station samples, and the truth about it.

    Attributes:
        samples: complex ``[slots, antennas, samples]``, with noise of unit variance.
        start: int64 ``[slots]``: where a user who is on time begins.
        response: ``[slots, antennas, users, 64]``: the channel and delay, in FFT order.
        carrier: ``[slots, users, frame samples]``: each radio's linear gain and phase.
        drift: ``[slots, users]``: how fast each sample clock is, about the middle of the frame.
    """

    samples: Tensor
    start: Tensor
    response: Tensor
    carrier: Tensor
    drift: Tensor


def waveform_link(
    waveforms: Tensor,
    snr_db: Snr,
    *,
    generator: torch.Generator,
    channel: nn.Module | str = "balanced",
    antennas: int = 2,
    impairments: Impairments | str = "none",
    sample_rate: float = 5e6,
    gap: int | None = None,
) -> Collision:
    """Send ``[slots, users, samples]`` from :class:`Transmitter` at once. Differentiable.

    Args:
        snr_db: as for :func:`ideal_link`, after the amplifier and without the interferer.
        gap: return so many samples before each frame and none after it, so that slots can be
            joined. By default each frame lies at a random place in a longer stretch of noise.
    """
    check_tensor("waveforms", waveforms, "complex", "slots", "users", "samples")
    if waveforms.ndim != 3 or not waveforms.numel():
        raise InputError(f"waveforms must be [slots, users, samples], got {list(waveforms.shape)}")
    antennas = check_count("antennas", antennas, 1, MAX_ANTENNAS)
    gap = None if gap is None else check_count("gap", gap, 0, 1 << 20)
    sample_rate = plain(sample_rate)
    check_generator(generator)
    if not isinstance(sample_rate, (int, float)) or not 0 < sample_rate < math.inf:
        raise InputError(f"sample_rate must be positive, such as 5e6, got {sample_rate!r}")
    limits = impairments if isinstance(impairments, Impairments) else Impairments.named(impairments)
    (slots, users, length), device = waveforms.shape, waveforms.device
    count = _fft_length(length + 2 * MARGIN + (gap or 0))
    before = (count - length) // 2
    frame = slice(before, before + length)

    x = radios.amplify(waveforms, limits, generator)
    with torch.no_grad():
        linear = (x * waveforms.conj()).sum(-1) / (power(waveforms).sum(-1) + TINY)
    x = nn.functional.pad(x, (before, count - length - before))
    clock = 1e-6 * radios.uniform(-limits.clock_ppm, limits.clock_ppm, x, generator)
    if limits.clock_ppm:
        x = radios.drift(x, clock, 1e-6 * limits.clock_ppm)
    carrier = radios.oscillator(x, limits, sample_rate, generator)
    frequencies = torch.fft.fftfreq(count, device=device, dtype=x.real.dtype)
    delay = radios.uniform(0, limits.delay_samples, x, generator)
    gains = amplitudes(snr_db, slots, users, frequencies)
    path = gains[..., None] * rotation(-2 * math.pi * delay * frequencies)
    response = draw_channel(channel, (slots, antennas, users), frequencies, generator)
    spectra = torch.fft.fft(x * carrier, norm="ortho") * path
    spectrum = response[:, :, 0] * spectra[:, None, 0]
    for user in range(1, users):
        spectrum.addcmul_(response[:, :, user], spectra[:, None, user])
    signal = power(spectrum.detach()).sum(-1, keepdim=True) / length
    if limits.interferer:
        level = _SIGNAL_POWER * gains[:, 0].square()
        spectrum = radios.interferer(spectrum, level, limits.interferer, generator)
    samples = torch.fft.ifft(spectrum, norm="ortho")
    samples = samples + complex_normal(samples.shape, generator, device, samples.dtype)
    if limits.dc_db is not None:
        angle = radios.uniform(0, 2 * math.pi, samples, generator)
        samples = samples + (signal * 10 ** (limits.dc_db / 10)).sqrt() * rotation(angle)
    if limits.tone_db is not None:
        if limits.tone_hz is not None and abs(limits.tone_hz) > sample_rate / 2:
            raise InputError(
                f"tone_hz must be within ±{sample_rate / 2:g}, half the sample rate, "
                f"got {limits.tone_hz:g}"
            )
        place = None if limits.tone_hz is None else limits.tone_hz / sample_rate
        tone = radios.tone(samples, place, None if gap is None else gap + length, generator)
        level = signal if gap is None else signal.mean(0)
        level = level * 10 ** (limits.tone_db / 10)
        # Joined slots begin `gap` before their frames, which may be round the end of the stretch.
        samples = samples + level.sqrt() * tone.roll(0 if gap is None else before - gap, -1)
    if limits.click_db is not None:
        clicks = radios.clicks(samples, limits.clicks / length, generator)
        samples = samples + (signal * 10 ** (limits.click_db / 10)).sqrt() * clicks
    if limits.adc_bits is not None:
        level = power(samples.detach()[..., frame]).mean(-1, keepdim=True)
        samples = radios.convert(samples, level, limits.adc_bits)

    if gap is None:
        start = radios.uniform(0, MARGIN, samples[:, 0], generator)[:, 0].long()
        stretches = samples.unfold(-1, length + MARGIN, 1)
        samples = stretches[torch.arange(slots, device=device), :, before - start]
    else:
        start = torch.full((slots,), gap, device=device)
        samples = samples.roll(gap - before, -1)[..., : gap + length]
    step = count // subcarriers.FFT_SIZE
    response = response[..., ::step] * path[:, None, :, ::step]
    return Collision(
        samples, start, response, carrier[..., frame] * linear[..., None], clock[..., 0]
    )


def _fft_length(least: int) -> int:
    """The next multiple of 64 with only small prime factors."""
    return min(m << max(6, (math.ceil(least / m) - 1).bit_length()) for m in (1, 3, 5, 7, 9))
