"""Gain steps inside frames, as an automatic gain control makes them.

The power of some frames of each block is compared at a few places. In an uneven frame, the
likeliest place of a step is found on each antenna. Abrupt steps of 4 to 40 dB are undone, if the
pilots then agree better with the training or more packets pass. Since only some frames are probed,
a step in one frame of many can be missed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.experiments.sources.health.patience import Patience
from ncma_torch.experiments.sources.health.slot_phy import SlotPhy, expected_pilots, steadiness
from ncma_torch.experiments.sources.health.view import HostSamples
from ncma_torch.experiments.sources.health.watch import Block, Check, Phy
from ncma_torch.experiments.sources.levelling import Levels
from ncma_torch.experiments.sources.spliced import Mend
from ncma_torch.kernels.phasors import TINY, power
from ncma_torch.ofdm.front_end import Slots

_LEAST = 4.0  # dB. A frame's own power swings by less.
_FRAMES, _PROBES, _PROBE = 48, 4, 64  # The sparse look: frames, places in each, samples at each.
_EDGE, _SHORTEST = 4, 48  # Samples: left out at a frame's ends, and on either side of a step.
_NEAR, _FAR = 96, 640  # Samples on each side, which tell that a step is abrupt, and its size.
_STEPS, _TRIED = 4, 8  # In one frame at most; frames on which the levelling is tried.

Span = tuple[int, int]


class _Step(NamedTuple):
    """In samples of the block. ``stop`` is the end of its frame."""

    antenna: int
    first: int
    stop: int
    decibels: float


class GainSteps(Check):
    """A burst or a user who stops also changes the power, but levelling then repairs nothing."""

    def __init__(self, phy: Phy) -> None:
        super().__init__(phy)
        self._patience, self._judged, self._active = Patience(31), -1, False
        self._name, self._first, self._frames, self._mended = "", 0, 0, 0
        self._sizes, self._antennas = list[float](), set[int]()

    def mends(self, block: Block) -> Iterator[Finding]:
        if block.first == self._judged or not len(frames := self._spans(block)):
            return
        uneven = _uneven(block.host, frames, len(frames) if self._active else _FRAMES)
        if not len(uneven) or not self._patience.due():
            return
        self._judged, tried = block.first, map(tuple, _spread(uneven, _TRIED).tolist())
        found = {span: steps for span in tried if (steps := _steps(block.samples, span))}
        proven, better = self._trial(block.samples, found) if found else (False, False)
        self._patience.looked(proven)
        self._active = proven
        if not proven:
            return
        each = [steps for span in frames.tolist() if (steps := _steps(block.samples, span))]
        steps = [step for some in each for step in some]
        self._tell(block, steps, len(each), better)
        if better:  # One note at the end tells of all blocks.
            yield Finding("gain steps", self._first, "", _mend(block, steps))

    def _spans(self, block: Block) -> np.ndarray:
        """``[frames, 2]``: where those that may have suffered begin and end in the block."""
        if block.slots is None:
            ends = np.array([[*block.failed], [*block.failed.values()]], int)
            # If another begins well inside a frame, its header or that other one is at fault.
            inside = block.start_array.searchsorted([ends[0] + 1, ends[1] - _NEAR])
            ends = ends[:, inside[1] <= inside[0]]
        else:
            ends = np.array([block.start_array, block.start_array + self.phy.length])
        ends = np.minimum(np.maximum(ends - block.low, 0), block.samples.shape[1])
        return ends.compress(ends[1] - ends[0] > _PROBE + 2 * _EDGE, 1).T

    def _trial(self, samples: Tensor, found: dict[Span, list[_Step]]) -> tuple[bool, bool]:
        """Whether levelling shows the steps to be the gain's, and whether it loses no packet."""
        before, after = [], []
        for (first, stop), steps in found.items():
            low = max(first - 2 * _NEAR, 0)
            before.append(samples[:, low : stop + 2 * _NEAR].detach())
            after.append(_levels(steps).applied(before[-1], low))
        both = torch.cat(before, 1), torch.cat(after, 1)
        if not (new := len(self.phy.passed(both[1]))) and not isinstance(self.phy, SlotPhy):
            return False, False
        old = len(self.phy.passed(both[0]))
        proven = new > 1.25 * old
        if isinstance(self.phy, SlotPhy):
            slots = [self.phy.find(each) for each in both]
            was, now = (1 - float(steadiness(each).mean()) for each in slots)
            steadier = now < min(0.8 * was, was - 0.02) and _keep_their_size(slots[1])
            proven = (proven and new > old + 2) or steadier
        return proven, new >= max(old, 1)

    def _tell(self, block: Block, steps: list[_Step], frames: int, mended: bool) -> None:
        if not self._frames:
            first = block.low + min(step.first for step in steps)
            self._name, self._first = block.name, block.signal.source(first)
        self._frames, self._mended = self._frames + frames, self._mended + frames * mended
        self._sizes = [*self._sizes, *(step.decibels for step in steps)][:1000]
        self._antennas |= {step.antenna for step in steps}

    def end(self) -> Iterator[Finding]:
        if not self._frames:
            return
        sizes, whole = np.array(self._sizes), self._mended == self._frames
        share = (sizes > 0).mean()
        verb = "rises" if share > 0.9 else "falls" if share < 0.1 else "jumps"
        done = "The steps were levelled out" + ("" if whole else f" in {self._mended:,} of them")
        yield Finding(
            "gain steps",
            self._first,
            f"The gain of {self._name} {verb} by about {np.median(abs(sizes)):.0f} dB inside "
            f"{self._frames:,} frame(s), on antenna {', '.join(map(str, sorted(self._antennas)))}, "
            f"first at sample {self._first:,}. {f'{done}. ' * bool(self._mended)}Turn off the "
            "receiver's automatic gain control.",
            explains=not whole,
        )


def _keep_their_size(slots: Slots) -> bool:
    """Whether the pilots are as strong throughout. Levelling a burst would shrink them."""
    expected, tones = expected_pilots(slots)
    sums = torch.stack([(expected.conj() * tones).real, power(expected)]).sum(-1)
    heard, due = sums.unfold(-1, min(sums.shape[-1], 4), 1).sum(-1)
    return bool(((heard + TINY) / (due + TINY)).amin((1, 2)).median() > 0.7)


def _spread(spans: np.ndarray, most: int) -> np.ndarray:
    """Some from all over, at uneven distances: a fault may come in every second frame."""
    if len(spans) <= most:
        return spans
    places = {int((n + n * 0.618 % 1) * len(spans) / most) for n in range(most)}
    return spans.take(sorted(places), 0)


def _uneven(samples: HostSamples, spans: np.ndarray, most: int) -> np.ndarray:
    """Of at most so many frames, those whose power differs between a few places."""
    spans = _spread(spans, most)
    firsts, stops = spans.T[..., None]
    room = stops - firsts - 2 * _EDGE - _PROBE
    places = (firsts + _EDGE + room * np.arange(_PROBES) // (_PROBES - 1)).ravel()
    values = samples.runs(places, _PROBE).view(np.float32)
    powers = np.einsum("...k,...k->...", values, values).reshape(-1, len(spans), _PROBES)
    hit = (powers.max(-1) / 10 ** ((_LEAST + 0.5) / 10) > powers.min(-1)).any(0)
    return np.asarray(spans[hit])


def _steps(samples: Tensor, span: Span) -> list[_Step]:
    first, stop = span[0] + _EDGE, span[1] - _EDGE
    sizes = np.nan_to_num(samples[:, first:stop].detach().abs().cpu().numpy(), posinf=0)
    steps = []
    for antenna, powers in enumerate(sizes.astype(np.float64) ** 2):
        for _ in range(_STEPS):
            if (step := _step(powers)) is None:
                break
            place, ratio = step
            powers[place:] /= ratio
            end = stop + 4 * _EDGE * (ratio > 1)  # A loud rest would be left as a click.
            steps.append(_Step(antenna, first + place, end, 10 * float(np.log10(ratio))))
    return steps


def _step(powers: np.ndarray) -> tuple[int, float] | None:
    """The likeliest place at which a Gaussian signal's variance changes, and by what factor."""
    count, sums = len(powers), np.concatenate([[0], powers.cumsum()])
    places = np.arange(_SHORTEST, count - _SHORTEST)
    if not len(places) or not sums[-1]:
        return None
    floor = 1e-5 * sums[-1] / count
    early, late = sums[places] / places + floor, (sums[-1] - sums[places]) / (count - places)
    cost = places * np.log(early) + (count - places) * np.log(late + floor)
    place = int(places[cost.argmin()])
    near, far = (
        (powers[place : place + reach].mean() + floor)
        / (powers[max(place - reach, 0) : place].mean() + floor)
        for reach in (_NEAR, _FAR)
    )
    decibels = abs(10 * np.log10(far))
    least = max(_LEAST, 55 / min(place, count - place) ** 0.5)  # Few samples scatter more.
    # Fading is gradual, and more than 40 dB is a hole in the samples.
    if not least < decibels < 40 or np.log(near) / np.log(far) < 0.5:
        return None
    return place, float(far)


def _levels(steps: list[_Step]) -> Levels:
    return Levels(
        np.array([step[:3] for step in steps]), -np.array([step.decibels for step in steps])
    )


def _mend(block: Block, steps: list[_Step]) -> Mend:
    """`Tuned` levels the samples of the file, before it resamples them and undoes lags."""
    signal, moved = block.signal, []
    for step in steps:
        tuned = signal.at(block.low + step.first)
        lag = round(tuned.lags[step.antenna] * tuned.ratio) if tuned.lags else 0
        first, stop = (signal.source(block.low + place) + lag for place in (step.first, step.stop))
        moved.append(step._replace(first=first, stop=stop))
    old, new = signal.at(block.low).levels, _levels(moved)
    levels = old.after(signal.source(block.low), new) if old else new
    return Mend(block.low, changes={"levels": levels})
