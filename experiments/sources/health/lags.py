"""Antennas whose samples are out of step, as when their files began at different times."""

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.experiments.sources.health.slot_phy import SlotPhy
from ncma_torch.experiments.sources.health.watch import Block, Check
from ncma_torch.experiments.sources.spliced import Mend, Spliced
from ncma_torch.experiments.sources.tuning import Tuned
from ncma_torch.kernels.phasors import power, unit
from ncma_torch.ofdm.cleaning import cleaned
from ncma_torch.ofdm.detection import clean
from ncma_torch.ofdm.front_end import Slots, find_slots, observe_slots
from ncma_torch.ofdm.layout import FrameLayout

_FRAMES = 48  # Lengths of a frame in which slots are compared, which bounds the lag.
_WEAK, _OFTEN = 0.15, 0.3  # An antenna's SNR over the best one's, and the share of such slots.
_ALIKE = 0.06  # Coherence beyond chance, from which two antennas heard the same data.


class Lags(Check):
    _in_step = False

    def mends(self, block: Block) -> Iterator[Finding]:
        if self._in_step or not block.starts or not isinstance(self.phy, SlotPhy):
            return
        assert block.slots is not None
        self._in_step, signal = True, block.signal.at(block.first)
        if not look_uneven(block.slots):
            return
        lags = find_lags(signal, block.starts[0], self.phy.layout, self.phy.sent.users)
        for antenna, lag in enumerate(lags):
            if lag:
                text = (
                    f"Antenna {antenna} of {signal.recording.name} is "
                    f"{round(lag * signal.ratio):,} samples late, behind antenna {lags.index(0)}. "
                    "That lag was undone."
                )
                yield Finding("lag between antennas", 0, text, Mend(0, changes={"lags": lags}))


def look_uneven(slots: Slots) -> bool:
    """Whether some antenna often misses what another hears well, or hears other data."""
    snr = slots.antenna_snr
    assert snr is not None
    weak = snr < _WEAK * snr.amax(-1, keepdim=True)
    y = unit(slots.observation.y[:8])
    coherence = power((y[..., 1:] * y[..., :-1].conj()).mean(1)).mean((0, 1))
    unlike = coherence < 1 / y.shape[1] + _ALIKE / 2
    return bool(weak.float().mean(0).max() > _OFTEN) or bool(unlike.any())


def without_cut_antennas(slots: Slots, signal: Spliced, layout: FrameLayout) -> Slots:
    """The last slots may end after a late antenna's samples do. The others then decode them."""
    if not (lags := signal.at(signal.samples).lags) or slots.live is None:
        return slots
    late = slots.start.new_tensor(lags)
    cut = (slots.start[:, None] + late + layout.length > signal.samples + layout.prefix) & (
        late > 0
    )
    live = slots.live & ~cut
    at = (cut.any(-1) & live.any(-1) & (slots.start >= 0)).nonzero()[:, 0]
    if not len(at):
        return slots
    some, samples = slots[at], []
    for start in some.start.tolist():
        read = signal.read(start, layout.length)
        samples.append(torch.nn.functional.pad(read, (0, layout.length - read.shape[1])))
    frames = clean(cleaned(torch.stack(samples).to(at.device), layout).samples)
    places = torch.arange(len(at), device=at.device), 0 * at, some.common_offset, some.present
    seen = observe_slots(frames, *places, layout, live[at])
    return replace(
        slots, observation=slots.observation.map(lambda a, b: a.index_copy(0, at, b), seen)
    )


def find_lags(signal: Tuned, near: int, layout: FrameLayout, users: int) -> tuple[int, ...]:
    """Each antenna's lag behind the first to hear, or nothing if the prefix covers them all.

    Each antenna is searched alone. Slots are paired by their data, since all share their training.
    """
    samples = signal.read(max(near - layout.length, 0), _FRAMES * layout.length)
    found = find_slots(samples[:, None], layout, users).only_whole()
    if not len(found.row):
        return ()
    own = [found[found.row == antenna] for antenna in range(signal.channels)]
    most = max(own, key=lambda slots: len(slots.row))
    lags = [_lag(most, slots) for slots in own]
    known = sorted(lag for lag in lags if lag is not None)
    if not known:
        return ()
    # Antennas that differ only by their paths share one lag.
    steps = [known[0]]
    for lag in known:
        steps += [lag] * (lag - steps[-1] > layout.prefix // 2)
    late = [0 if lag is None else max(s for s in steps if s <= lag) - steps[0] for lag in lags]
    return tuple(late) if any(late) else ()


def _lag(first: Slots, second: Slots) -> int | None:
    if not len(second.row):
        return None
    one, other = (unit(slots.observation.y[..., 0]) for slots in (first, second))
    symbols = one.shape[1]
    coherence = power(torch.einsum("atk,btk->abk", one.conj(), other) / symbols).mean(-1)
    best, partner = coherence.max(1)
    lags: Tensor = (second.start[partner] - first.start)[best > 1 / symbols + _ALIKE]
    if not len(lags):
        return None
    # Frames that repeat their data pair up at random, and show no one lag.
    middle = lags.median()
    return int(middle) if ((lags - middle).abs() <= 8).float().mean() > 0.6 else None
