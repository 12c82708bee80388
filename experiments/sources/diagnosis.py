"""Why little or nothing decodes: a search for the settings with which more does.

A few strong frames are tried with I and Q swapped, at the centre of the occupied band, at the usual
sample rates that suit its width, and with all three together. If no slot was found, the shipped
layouts are tried too. A setting is suggested only if it did clearly better.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Protocol

import torch
from torch import Tensor

from ncma_torch.experiments.settings.layouts import LayoutConfig
from ncma_torch.experiments.settings.locations import shipped
from ncma_torch.experiments.sources.tuning import MOST_RATIO, Tuned, as_fraction
from ncma_torch.kernels.phasors import TINY, power
from ncma_torch.ofdm.detection import clean
from ncma_torch.ofdm.front_end import find_slots
from ncma_torch.ofdm.layout import FrameLayout

_FRAMES = 6  # Lengths of a frame on which each layout is tried.
_PLACES, _LOOK, _BINS = 32, 1 << 13, 1024  # Stretches of the file for its spectrum.
_RATES = (1e6, 2e6, 2.5e6, 4e6, 5e6, 6.25e6, 8e6, 10e6, 12.5e6, 20e6, 25e6)
_RADIO_RATES = (6.144e6, 7.68e6, 15.36e6, 30.72e6, 61.44e6, *(100e6 / n for n in range(1, 25)))
_WIDE_RATES = (20e6, 25e6, 30e6, 30.72e6, 40e6, 50e6, 56e6, 60e6, 61.44e6, 80e6, 100e6)


class Findable(Protocol):
    """Frames whose tuning can be searched, NCMA's or Wi-Fi's.

    Attributes:
        layout: tells which subcarriers they fill.
        length: samples that hold a typical frame.
        trial: the samples before and after a loud place on which each guess is tried.
    """

    layout: FrameLayout
    length: int
    trial: tuple[int, int]
    sample_rate: float

    def clarity(self, samples: Tensor, far: bool) -> tuple[float, float]:
        """How much is found in ``samples``, and at which offset in cycles per sample.

        With ``far``, it may look further from the centre than its receiver does.
        """


def tuning_hint(
    signal: Tuned, phy: Findable, standard: float | None = None, loud: int = 0
) -> str | None:
    """Other rails, rate or centre with which clearly more is found.

    With a ``standard`` rate of the signal, a wrong ratio is blamed on the file's rate.
    ``loud`` is a sample of the file near which frames are likely.
    """
    recording, own, layout = signal.recording, float(phy.sample_rate * signal.ratio), phy.layout
    if recording.samples < max(phy.length // 2, _BINS):
        return None
    loudest, spectrum = _survey(signal, loud)

    def tried(guess: Tuned, far: bool = True) -> tuple[float, Tuned]:
        start = max(int(loudest / guess.ratio) - phy.trial[0], 0)
        score, offset = phy.clarity(guess.read(start, sum(phy.trial))[:8], far)
        moved = guess.centre or abs(offset) * layout.fft_size > 1
        return score, replace(guess, centre=guess.centre + bool(moved) * offset / guess.ratio)

    best, found = 2 * tried(signal, far=False)[0], None
    for guess in dict.fromkeys(_guesses(signal, spectrum, own, layout, standard)):
        score, guess = tried(guess)
        if score > 1.1 * best:  # The plainer guesses come first.
            best, found = score, guess
    if found is None:
        return None
    causes, flags, more = [], [], ""
    if found.swapped != signal.swapped:
        causes.append("has I and Q swapped" if found.swapped else "has I and Q in order")
        flags.append("--swap-iq" if found.swapped else "--no-swap-iq")
    if found.ratio != signal.ratio:
        causes.append(f"was recorded at {float(found.ratio):.6g} times the signal's sample rate")
        if standard and not recording.metadata:
            own = float(standard * found.ratio)
            flags.append(f"--sample-rate {own / 1e6:.8g}e6")
            more = f" Frames decode at {own / 1e6:.8g} MS/s."
        else:
            if recording.sample_rate is None:
                flags.append(f"--sample-rate {(own := float(phy.sample_rate * found.ratio)):.10g}")
            flags.append(f"--signal-rate {float(own / found.ratio):.10g}")
    # The offset that was given is in Hz, so it moves with the file's rate.
    given = signal.centre * (recording.sample_rate or own) / own
    if abs(found.centre - given) * found.ratio * layout.fft_size > 1:
        hertz = round(((found.centre + 0.5) % 1 - 0.5) * own / 100) * 100
        causes.append(f"holds the signal at a frequency offset of {hertz / 1e3:+,.1f} kHz")
        flags.append(f"--signal-offset {hertz}")
    return (
        f"{recording.name} {' and '.join(causes)}: try {' '.join(flags)}.{more}" if flags else None
    )


def layout_hint(signal: Tuned, layout: FrameLayout) -> str | None:
    """A shipped layout with other training, whose frames are found where ours are not."""
    if signal.recording.samples < _BINS:
        return None
    loudest = int(_survey(signal)[0] / signal.ratio)
    for name, path in shipped(LayoutConfig.folder).items():
        other = LayoutConfig.load(path).layout()
        if other.training == layout.training:
            continue
        samples = signal.read(max(loudest - other.length, 0), _FRAMES * other.length)
        slots = find_slots(samples[:8], other, other.users).only_whole()
        # One user's training proves little: every Wi-Fi frame begins with such a field.
        if (slots.present.sum(-1) >= min(other.users, 2)).any():
            return (
                f"It holds the training of another frame layout: try --layout {name}, or a file "
                "that describes its frame."
            )
    return None


def _survey(signal: Tuned, loud: int = 0) -> tuple[int, Tensor]:
    """The loudest of some places in the file, and its spectrum there."""
    recording = signal.recording
    last = max(recording.samples - _LOOK, 0)
    starts = sorted({last * place // (_PLACES - 1) for place in range(_PLACES)} | {min(loud, last)})
    parts = clean(torch.stack([recording.read(start, _LOOK)[:8] for start in starts]))
    levels = parts.abs().mean((1, 2))
    pieces = parts[levels >= levels.max() / 2].unfold(-1, _BINS, _BINS // 2)
    spectra = power(torch.fft.fft(pieces * torch.hann_window(_BINS, device="cpu")))
    return starts[int(levels.argmax())], spectra.mean((0, 1, 2))


def _band(spectrum: Tensor) -> tuple[float, float] | None:
    """The centre and width, in cycles per sample, of the band that stands out most."""
    level = (spectrum + 1e-4 * spectrum.quantile(0.98) + TINY).log().double()
    level = level.clamp(min=level.quantile(0.99) - 2.5)  # What filters did to the noise is no band.
    sums = torch.cat([level.new_zeros(1), (level - level.mean()).repeat(2).cumsum(0)])
    widths = torch.arange(_BINS // (2 * MOST_RATIO), _BINS - _BINS // 32, device="cpu")[:, None]
    firsts = torch.arange(_BINS, device="cpu")
    fit = (sums[firsts + widths] - sums[firsts]) / (widths * (_BINS - widths)).sqrt()
    place, first = divmod(int(fit.argmax()), _BINS)
    width = int(widths[place])
    centre = ((first + (width - 1) / 2) / _BINS + 0.5) % 1 - 0.5
    return (centre, width / _BINS) if fit.max() > 0.05 else None


def _guesses(
    signal: Tuned, spectrum: Tensor, own: float, layout: FrameLayout, standard: float | None
) -> Iterator[Tuned]:
    for swapped in False, True:
        yield Tuned(signal.recording, swapped=swapped)
        yield replace(signal, swapped=swapped)
    wide = [as_fraction(rate / standard) for rate in _WIDE_RATES] if standard else []
    # These need no clear band, which neighbouring channels may hide.
    for each in wide:
        if standard and 1 <= each <= MOST_RATIO:
            centre = signal.centre * own / (standard * each)
            yield Tuned(signal.recording, each, signal.swapped, centre)
    if (band := _band(spectrum)) is None:
        return
    centre, width = band
    ratio = (layout.used[-1] - layout.used[0] + 1) / layout.fft_size / width
    centre -= (layout.used[-1] + layout.used[0]) / 2 / layout.fft_size / ratio
    centre *= abs(centre) * ratio * layout.fft_size > 2  # The front end finds less by itself.
    usual = [Fraction(1), signal.ratio, *(as_fraction(own / rate) for rate in _RATES)]
    usual += [Fraction(round(ratio * below), below) for below in (1, 2, 3, 4, 5, 8, 10, 25)]
    usual += [as_fraction(rate / (standard or 5e6)) for rate in _RADIO_RATES]
    # A channel's echoes blur the width, so the few rates that are common get more room.
    for each in dict.fromkeys([*wide, *usual]):
        if abs(each / ratio - 1) < (0.4 if each in wide else 0.06) and 0.5 <= each <= MOST_RATIO:
            yield Tuned(signal.recording, each, False, centre)
            yield Tuned(signal.recording, each, True, -centre)
