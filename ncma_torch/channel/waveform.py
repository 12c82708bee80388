"""The waveform link: time samples through radios and fading, with nothing told to the receiver."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ncma_torch._batch import Batch, convertible
from ncma_torch._checks import check_count, check_tensor, plain
from ncma_torch._parts import joined
from ncma_torch.channel import radios
from ncma_torch.channel.fading import Fading, draw_channel
from ncma_torch.channel.ideal import MAX_ANTENNAS, Snr, amplitudes
from ncma_torch.channel.impairments import Impairments
from ncma_torch.channel.noise import check_generator, white_noise
from ncma_torch.errors import InputError
from ncma_torch.kernels import radio
from ncma_torch.ofdm import subcarriers
from ncma_torch.ofdm.modulator import rotation

MARGIN = 256  # Samples on each side of a frame, of which a random share comes before it.
_CACHED = 3 << 19  # Values in the spectra that a CPU works on at once.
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

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> air = nt.waveform_link(nt.transmit(payload, scheme), 20, generator=rng, gap=100)
        >>> list(air.response.shape), air[:2].start.tolist()
        ([8, 2, 3, 64], [100, 100])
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
    """Send all users' waveforms at once, through radios, fading and noise. Differentiable.

    Args:
        waveforms: complex `[slots, users, samples]`, from `transmit` or `Transmitter`.
        snr_db: as for `ideal_link`, after the amplifier and without the interferer.
        generator: draws the fading, the impairments and the noise.
        channel: a name that `Fading` takes, or a module that is called as it is.
        antennas: of the base station, 1 to 64.
        impairments: `"none"`, `"typical"`, `"harsh"`, any text that `Impairments.named` takes,
            or the limits themselves.
        sample_rate: in Hz. It scales the impairments that are given in Hz.
        gap: return so many samples before each frame and none after it, so that slots can be
            joined. By default each frame lies at a random place in a longer stretch of noise.

    Returns:
        The samples `[slots, antennas, samples]`, and the truth about them.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> sent = nt.transmit(payload, scheme)
        >>> air = nt.waveform_link(sent, 20, generator=rng, impairments="typical")
        >>> list(sent.shape), list(air.samples.shape)
        ([8, 3, 2560], [8, 2, 2816])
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
    if limits.tone_db is not None and abs(limits.tone_hz or 0) > sample_rate / 2:
        raise InputError(
            f"tone_hz must be within ±{sample_rate / 2:g}, half the sample rate, "
            f"got {limits.tone_hz:g}"
        )
    slots, users, length = waveforms.shape
    count = _fft_length(length + 2 * MARGIN + (gap or 0))
    frequencies = torch.fft.fftfreq(count, device=waveforms.device, dtype=waveforms.dtype.to_real())
    gains = amplitudes(snr_db, slots, users, frequencies)
    terms = radios.drift_terms(1e-6 * limits.clock_ppm, length)
    one_tone = limits.tone_db is not None and gap is not None  # It runs through all the slots.
    step = max(_CACHED // (users * terms * count), 1) if gains.is_cpu and not one_tone else slots
    drawn = None
    if isinstance(channel, nn.Module) and type(channel) is not Fading:  # Its slots may be related.
        drawn = draw_channel(channel, (slots, antennas, users), frequencies, generator).split(step)

    def send(part: int, x: Tensor, gain: Tensor) -> tuple[Tensor, ...]:
        shape = len(x), antennas, users
        h = drawn[part] if drawn else draw_channel(channel, shape, frequencies, generator)
        x, linear = radios.amplify(x, limits, generator)
        carrier = radios.oscillator(x, limits, sample_rate, generator, (count - length) // 2)
        clock = 1e-6 * radios.uniform(-limits.clock_ppm, limits.clock_ppm, x, generator)[..., 0]
        delay = radios.uniform(0, limits.delay_samples, x, generator)
        powers = radio.time_powers(x.flatten(0, 1), carrier.flatten(0, 1), terms, count)
        spectra = torch.fft.fft(powers).unflatten(0, (-1, users))
        spectrum = radio.superpose(spectra, h, clock, delay[..., 0], gain / count**0.5)
        samples = _sampled(spectrum, gain, length, gap, limits, sample_rate, generator)
        coarse = slice(None, None, count // subcarriers.FFT_SIZE)
        path = gain[..., None] * rotation(-2 * math.pi * delay * frequencies[coarse])
        response = h[..., coarse] * path[:, None]
        return *_cut(samples, length, gap, generator), response, carrier * linear, clock

    parts = map(send, range(slots), waveforms.split(step), gains.split(step))
    return Collision(*joined(parts, slots))


def _sampled(
    spectrum: Tensor,
    gains: Tensor,
    length: int,
    gap: int | None,
    limits: Impairments,
    sample_rate: float,
    generator: torch.Generator,
) -> Tensor:
    """What the base station makes of unitary spectra with a frame in the middle of each."""
    count = spectrum.shape[-1]
    before, signal = (count - length) // 2, radios.energy(spectrum) / length
    if limits.interferer:
        level = _SIGNAL_POWER * gains[:, 0].square()
        spectrum = radios.interferer(spectrum, level, limits.interferer, generator)
    samples = torch.fft.ifft(spectrum, norm="ortho")
    samples += white_noise(samples, count, generator)
    if limits.dc_db is not None:
        angle = radios.uniform(0, 2 * math.pi, samples, generator)
        samples += (signal * 10 ** (limits.dc_db / 10)).sqrt() * rotation(angle)
    if limits.tone_db is not None:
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
        level = radios.energy(samples[..., before : before + length]) / length
        samples = radios.convert(samples, level, limits.adc_bits)
    return samples


def _cut(
    samples: Tensor, length: int, gap: int | None, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """The stretch of each slot that is returned, and where its frame begins."""
    slots, before, device = len(samples), (samples.shape[-1] - length) // 2, samples.device
    if gap is not None:
        start = torch.full((slots,), gap, device=device)
        return samples.roll(gap - before, -1)[..., : gap + length], start
    start = radios.uniform(0, MARGIN, samples[:, 0], generator)[:, 0].long()
    stretches = samples.unfold(-1, length + MARGIN, 1)
    return stretches[torch.arange(slots, device=device), :, before - start], start


def _fft_length(least: int) -> int:
    """The next multiple of 64 with only small prime factors."""
    return min(m << max(6, (math.ceil(least / m) - 1).bit_length()) for m in (1, 3, 5, 7, 9))
