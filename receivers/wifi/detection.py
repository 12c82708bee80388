"""Finding frames by their long training field.

The short training field is not used, since gain control, the frame before or the start of a file
often spoils it. Every measure is local and relative, so level and DC offset do not matter.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from ncma_torch.ofdm.modulator import cut, ofdm_demodulate, power, rotation
from ncma_torch.ofdm.subcarriers import FFT_SIZE, LONG_TRAINING, PREFIX, USED
from ncma_torch.receivers.wifi.standard import LONG_TRAINING_AT

_STEP = 16  # Samples between the places that are tested for repetition.
_LAG = FFT_SIZE // _STEP
_SPAN = 6  # Steps of the 160-sample field that recur 64 samples later.
_STEPS_AT_ONCE = 4096
_MIN_REPETITION = 0.33
_CLEAR = 0.9  # The repetition at an SNR of 10 dB.
_FAR_PLACES = 64
_FOCUS_TAPS = 12
_MIN_FOCUS = 0.42  # Share of the delay profile in its best taps; noise gives about 0.27.
_TINY = 1e-300


@dataclass(frozen=True)
class Detections:
    """Places where a frame may begin; each field is ``[frames]``."""

    start: Tensor  # The frame's first sample, on its strongest path.
    window: Tensor  # Where the FFT window of the first long training symbol begins.
    frequency: Tensor  # Radians per sample, float64.

    def __getitem__(self, index: Tensor) -> "Detections":
        return Detections(self.start[index], self.window[index], self.frequency[index])


def detect(samples: Tensor) -> Detections:
    """Search finite ``[antennas, samples]`` for long training fields."""
    rough = _repetitions(samples) + 24  # A window here leaves room for error on both sides.
    if not len(rough):
        return Detections(rough, rough, rough.double())
    focus, profile, frequency = _best_offset(samples, rough, 1)
    strongest = _nearest(profile.argmax(-1))
    window = rough + strongest + _nearest(_prefix_centre(profile) - strongest, 0) - PREFIX // 2
    # Measure the offset again, now that the windows lie wholly inside the field.
    turn = _combine(_training_pair(samples, window)[1]) * rotation(-FFT_SIZE * frequency)
    start = rough + strongest - LONG_TRAINING_AT
    return Detections(start, window, frequency + turn.angle() / FFT_SIZE)[focus > _MIN_FOCUS]


def far_offset(samples: Tensor) -> float | None:
    """That of the clearest long training field, anywhere in the band, in radians per sample."""
    rough = _repetitions(samples) + 24
    if not len(rough):
        return None
    # The prefixes of data symbols repeat too, but less.
    clearest = _combine(_training_pair(samples, rough)[1]).abs().argsort(descending=True)
    focus, _, frequency = _best_offset(samples, rough[clearest[:_FAR_PLACES]], FFT_SIZE // 2)
    return float(frequency[focus.argmax()]) if focus.max() > _MIN_FOCUS else None


def heard_by(samples: Tensor, starts: Tensor) -> Tensor:
    """``[frames, antennas]``: false where an antenna shows no trace of what another hears well."""
    repetition = _training_pair(samples, starts + LONG_TRAINING_AT - PREFIX)[1].abs().T
    return (repetition > _MIN_REPETITION) | (repetition.amax(-1, keepdim=True) < _CLEAR)


def _best_offset(samples: Tensor, windows: Tensor, reach: int) -> tuple[Tensor, Tensor, Tensor]:
    """The focus, delay profile and frequency of the best guess within ``reach`` subcarriers."""
    pair, repetition = _training_pair(samples, windows)
    # The repetition gives the offset up to whole subcarriers, and the known symbol the rest.
    turns = 2 * math.pi * torch.arange(-reach, reach + 1, device=samples.device)
    frequency = (_combine(repetition).angle() + turns[:, None]) / FFT_SIZE
    profile = _delay_profile(pair, frequency, power(repetition))
    focus, best = _circular(profile, _FOCUS_TAPS).sum(-1).amax(-1).max(0)
    each = torch.arange(len(windows), device=samples.device)
    return focus, profile[best, each], frequency[best, each]


def _repetitions(samples: Tensor) -> Tensor:
    """Where, to within a step or two, 96 samples begin that recur 64 samples later."""
    steps = pad(samples, (0, -samples.shape[-1] % _STEP)).unflatten(-1, (-1, _STEP))
    scores = []
    for first in range(0, steps.shape[1] - _LAG - _SPAN + 1, _STEPS_AT_ONCE):
        part = _centred(steps[:, first : first + _STEPS_AT_ONCE + _LAG + _SPAN - 1])
        energy = power(part).sum(-1).unfold(-1, _SPAN, 1).sum(-1)
        product = torch.linalg.vecdot(part[:, :-_LAG], part[:, _LAG:]).unfold(-1, _SPAN, 1).sum(-1)
        repetition = 2 * product / (energy[:, :-_LAG] + energy[:, _LAG:] + _TINY)
        scores.append(power(_combine(repetition)))
    if not scores:
        return samples.new_zeros(0, dtype=torch.long)
    score = torch.cat(scores)
    peak = score == max_pool1d(score[None], 5, stride=1, padding=2)[0]
    return _STEP * (peak & (score > _MIN_REPETITION**2)).nonzero()[:, 0]


def _training_pair(samples: Tensor, windows: Tensor) -> tuple[Tensor, Tensor]:
    """Two periods ``[antennas, frames, 128]`` and their correlation ``[antennas, frames]``."""
    pair = cut(samples, windows, 2 * FFT_SIZE)
    periods = _centred(pair.unflatten(-1, (2, FFT_SIZE)))
    product = torch.linalg.vecdot(*periods.unbind(-2))
    return _centred(pair), 2 * product / (power(periods).sum((-2, -1)) + _TINY)


def _delay_profile(pair: Tensor, frequency: Tensor, weight: Tensor) -> Tensor:
    """The share of power at each delay, ``[guesses, frames, 64]``, under each guessed offset."""
    times = torch.arange(2 * FFT_SIZE, device=pair.device)
    turned = pair[:, None] * rotation(-frequency[..., None] * times)
    symbol = ofdm_demodulate(turned[..., :FFT_SIZE] + turned[..., FFT_SIZE:], USED)
    channel = symbol.new_zeros(*symbol.shape[:-1], FFT_SIZE)
    channel[..., USED] = symbol * symbol.new_tensor(LONG_TRAINING)
    profile = power(torch.fft.ifft(channel))
    profile = profile / (profile.sum(-1, keepdim=True) + _TINY)
    return (profile * (weight / (weight.sum(0) + _TINY))[:, None, :, None]).sum(0)


def _prefix_centre(profile: Tensor) -> Tensor:
    """The delay to put in the middle of the prefix, so that the least power falls outside it."""
    away = (torch.arange(FFT_SIZE, device=profile.device) - FFT_SIZE // 2).abs().to(profile.dtype)
    cost = (away - 7).clamp(0, 8) + 0.02 * away.clamp(max=8).square()
    above_noise = (profile - 3 * profile.median(-1, keepdim=True).values).relu()
    return (_circular(above_noise, FFT_SIZE) @ cost).argmin(-1) + FFT_SIZE // 2


def _nearest(delay: Tensor, expected: int = 8) -> Tensor:
    """Delays are known modulo 64: choose the one nearest to what is expected."""
    return (delay - expected + FFT_SIZE // 2) % FFT_SIZE + expected - FFT_SIZE // 2


def _circular(values: Tensor, length: int) -> Tensor:
    return torch.cat([values, values[..., : length - 1]], -1).unfold(-1, length, 1)


def _combine(repetition: Tensor) -> Tensor:
    """Average over antennas, favouring those that hear something."""
    weight = power(repetition)
    return (repetition * weight).sum(0) / (weight.sum(0) + _TINY)


def _centred(values: Tensor) -> Tensor:
    """Without the mean, in double precision: that holds the square of any float32."""
    values = values.to(torch.complex128)
    return values - values.mean(-1, keepdim=True)
