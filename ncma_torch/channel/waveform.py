"""The waveform link: time samples through radios and fading, with nothing told to the receiver."""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_count, check_tensor, plain
from ncma_torch._parts import joined
from ncma_torch._transfer import upload
from ncma_torch.channel import nodes, radios
from ncma_torch.channel.collision import Collision
from ncma_torch.channel.drawing import longest_delay, on_link
from ncma_torch.channel.fading import SAMPLE_RATE, Fading
from ncma_torch.channel.ideal import MAX_ANTENNAS, Snr, amplitudes
from ncma_torch.channel.impairments import Impairments
from ncma_torch.channel.noise import check_generator, white_noise
from ncma_torch.channel.propagation import Propagation
from ncma_torch.errors import InputError
from ncma_torch.kernels import radio
from ncma_torch.kernels.radio.cpu import BANDS
from ncma_torch.kernels.radio.stages import energy
from ncma_torch.ofdm.air_format import air_layout
from ncma_torch.ofdm.layout import FrameLayout, check_layout
from ncma_torch.ofdm.modulator import rotation

MARGIN = 256  # Samples on each side of a frame, of which a random share comes before it.
_CACHED = 3 << 19  # Values in the spectra that a CPU works on at once.
_SHORT_DELAY = 32  # Samples of late arrival for which no room is made after a frame.
_LONGEST_TAIL = 1 << 16


def waveform_link(
    waveforms: Tensor,
    snr_db: Snr,
    *,
    generator: torch.Generator,
    channel: nn.Module | str = "balanced",
    antennas: int = 2,
    impairments: Impairments | str = "none",
    sample_rate: float | None = None,
    gap: int | None = None,
    layout: FrameLayout | None = None,
) -> Collision:
    """Send all users' waveforms at once, through impaired radios, fading and noise.

    It works on time-domain samples, so the receiver must find the frames and estimate the
    channels itself, with `find_slots`. It is differentiable in the waveforms.

    Args:
        waveforms: complex `[slots, users, samples]`, from `transmit` or `Transmitter`.
        snr_db: as for `ideal_link`. The signal is measured after the amplifier, and the
            interferer does not count as noise.
        generator: draws the fading, the impairments and the noise.
        channel: a name that `Fading` takes, or a module with the `forward` of `Fading`. With a
            Doppler shift, it changes from sample to sample, and time 0 is `Collision.start`.
        antennas: of the base station, 1 to 64.
        impairments: an `Impairments`, or a text for `Impairments.named`, such as `"typical"`.
        sample_rate: in Hz. By default it is that of a `Fading` that has one, or else 5e6. It
            applies to the impairments that are given in Hz, and to a `Fading` that has none.
        gap: return this many samples before each frame and none after it, so that the slots can
            be joined into one recording. By default each frame lies at a random place in a longer
            stretch of noise.
        layout: of the frames, by default on 802.11a's grid. It sets the interferer's subcarriers
            and the FFT size of `Collision.response`.

    Returns:
        A `Collision`: the samples `[slots, antennas, samples]`, and the true channel.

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
    check_generator(generator)
    check_layout(layout := air_layout() if layout is None else layout)
    channel = on_link(channel, layout, sample_rate)
    rate = plain(sample_rate) or (channel._rate if isinstance(channel, Fading) else SAMPLE_RATE)
    limits = impairments if isinstance(impairments, Impairments) else Impairments.named(impairments)
    if limits.tone_db is not None and abs(limits.tone_hz or 0) > rate / 2:
        raise InputError(
            f"tone_hz must be within ±{rate / 2:g}, half the sample rate, got {limits.tone_hz:g}"
        )
    slots, users, length = waveforms.shape
    late = limits.delay_samples if limits.delay_samples > _SHORT_DELAY else 0
    if (tail := longest_delay(channel) + math.ceil(late)) > _LONGEST_TAIL:
        raise InputError(
            f"the last path is {tail:,} samples late, and the limit is {_LONGEST_TAIL:,}; "
            "lower delay_spread_ns or sample_rate"
        )
    tail += _SHORT_DELAY if tail else 0
    margin = max(MARGIN, tail + MARGIN // 2)
    unit = math.lcm(layout.fft_size, BANDS)
    count = _fft_length(length + 2 * max(margin, layout.prefix) + (gap or 0), unit)
    frequencies = torch.fft.fftfreq(count, device=waveforms.device, dtype=waveforms.dtype.to_real())
    gains, lead = amplitudes(snr_db, slots, users, frequencies), (count - length) // 2
    terms = radios.drift_terms(1e-6 * limits.clock_ppm, length)
    one_tone = limits.tone_db is not None and gap is not None  # It runs through all the slots.
    step = max(_CACHED // (users * terms * count), 1) if gains.is_cpu and not one_tone else slots
    span = length + max(tail, layout.prefix, _SHORT_DELAY)
    paths = Propagation(
        channel, (slots, antennas, users), frequencies, lead, span, layout, generator
    )

    def arrivals() -> Iterator[tuple[Tensor, ...]]:
        done, coarse = 0, slice(None, None, count // layout.fft_size)
        for h, on_grid in paths.draws(step):
            x, gain = (each[done : done + len(on_grid)] for each in (waveforms, gains))
            done += len(x)
            faults = *radios.faults(x, limits, rate, generator), terms, count
            clock, delay = radios.timing(x, limits, generator)
            senders = clock, delay, gain / count**0.5
            spectrum, carrier = radio.arrive(x, *h, paths.weights, *senders, *faults)
            path = gain[..., None] * rotation(-2 * math.pi * delay[..., None] * frequencies[coarse])
            responses = on_grid.transpose(2, 3) * path[:, None, :, None]
            yield spectrum, gain, carrier, clock, responses

    def heard(part: Sequence[Tensor]) -> tuple[Tensor, ...]:
        spectrum, gain, *truth = part
        if gap is not None and tail:
            spectrum = _spilled(spectrum, length, gap, tail)
        stretch = length, gap, margin, tail
        return *_sampled(spectrum, gain, *stretch, limits, rate, layout, generator), *truth

    whole = gap is not None and (tail or one_tone)  # Something runs from slot to slot.
    parts = [joined(arrivals(), slots)] if whole else arrivals()
    samples, start, carrier, clock, responses = joined(map(heard, parts), slots)
    if paths.count == 1:
        return Collision(samples, start, responses[..., 0, :], carrier, clock)
    times = nodes.node_times(paths.count, span).to(frequencies.dtype)
    weights = nodes.node_weights(times.new_full((1,), length / 2), paths.count, span)
    times, weights = upload(times, samples.device).repeat(slots, 1), upload(weights, samples.device)
    middle = (responses * weights.T).sum(-2)
    return Collision(samples, start, middle, carrier, clock, times, responses)


def _spilled(spectrum: Tensor, length: int, gap: int, tail: int) -> Tensor:
    """For slots that will be joined: what arrives after a frame's end falls into the next slot."""
    samples, period = torch.fft.ifft(spectrum), gap + length
    first = (samples.shape[-1] - length) // 2 - gap
    samples = samples.roll(-first, -1)
    total = samples.clone()
    total[..., period:] = 0
    for ahead, part in enumerate(samples[..., period : period + tail].split(period, -1), 1):
        total[ahead:, :, : part.shape[-1]] += part[:-ahead]
    spilled: Tensor = torch.fft.fft(total.roll(first, -1))
    return spilled


def _sampled(
    spectrum: Tensor,
    gains: Tensor,
    length: int,
    gap: int | None,
    margin: int,
    tail: int,
    limits: Impairments,
    sample_rate: float,
    layout: FrameLayout,
    generator: torch.Generator,
) -> tuple[Tensor, Tensor]:
    """What the base station keeps of unitary spectra about a frame, and where that begins."""
    count = spectrum.shape[-1]
    before, signal = (count - length) // 2, energy(spectrum) / length
    if limits.interferer:
        level = len(layout.used) / layout.fft_size * gains[:, 0].square()
        spectrum = radios.interferer(spectrum, level, limits.interferer, layout, generator)
    noise, angle, dc, spurs = white_noise(spectrum, count, generator), None, 0.0, []
    if limits.dc_db is not None:
        angle, dc = radios.shares(1, spectrum, generator)[0], 10 ** (limits.dc_db / 10)
    if limits.tone_db is not None:
        place = None if limits.tone_hz is None else limits.tone_hz / sample_rate
        tone = radios.tone(spectrum, place, None if gap is None else gap + length, generator)
        level = signal if gap is None else signal.mean(0)
        level = level * 10 ** (limits.tone_db / 10)
        # Joined slots begin `gap` before their frames, which may be round the end of the stretch.
        spurs.append(level.sqrt() * tone.roll(0 if gap is None else before - gap, -1))
    if limits.click_db is not None:
        clicks = radios.clicks(spectrum, limits.clicks / length, generator)
        spurs.append((signal * 10 ** (limits.click_db / 10)).sqrt() * clicks)
    heard = spectrum, noise, signal, angle, dc, spurs, limits.adc_bits, length
    if gap is not None:
        start = torch.full((len(spectrum),), gap, device=spectrum.device)
        return radio.sample(*heard, None, gap + length), start
    start = radios.uniform(0, margin - tail, spectrum[:, 0], generator)[:, 0].long()
    return radio.sample(*heard, start, length + margin), start


def _fft_length(least: int, unit: int) -> int:
    """The next multiple of ``unit`` by a number with only small prime factors."""
    return unit * min(m << (math.ceil(least / unit / m) - 1).bit_length() for m in (1, 3, 5, 7, 9))
