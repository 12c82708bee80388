"""The check for faults of the stored values, with the tests for lost bytes and missing signs."""

from collections.abc import Iterator

import numpy as np

from ncma_torch.experiments.sources.health.bits.copies import Copies
from ncma_torch.experiments.sources.health.bits.values import WINDOW, Values
from ncma_torch.experiments.sources.health.bits.wraps import Wraps
from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.experiments.sources.health.watch import Block, Check, Phy
from ncma_torch.experiments.sources.spliced import Mend
from ncma_torch.experiments.sources.unpacking import signed, slipped, stored_type

_LOOKS = 3  # Stretches of one block that are looked at closely.
_FEWEST_BITS = 6


class Bits(Check):
    """All are told by one sparse sample of the block."""

    def __init__(self, phy: Phy) -> None:
        super().__init__(phy)
        self._wraps, self._copies = Wraps(phy), Copies(phy.length)
        self._values: Values | None = None

    def mends(self, block: Block) -> list[Finding]:
        self._values = values = Values(block)
        if not values.sparse.size:
            return []
        with np.errstate(all="ignore"):
            found = _lost_bytes(values, self.phy)
            if values.tuned.recording.format[1] == "i":
                found = found or _ended_mask(values) or _missing_sign(values)
                found = found or self._wraps.mend(values)
        return [found] if found else []

    def add(self, block: Block) -> Iterator[Finding]:
        values, self._values = self._values, None
        if values is not None and values.sparse.size:
            yield from self._copies.notes(values)

    def end(self) -> list[Finding]:
        return [self._wraps.note] if self._wraps.note else []


def _onsets(windows: np.ndarray) -> list[int]:
    return np.flatnonzero(windows & ~np.append(False, windows[:-1]))[:_LOOKS].tolist()


def _missing_sign(values: Values) -> Finding | None:
    """No value is negative, and they lie much closer together once the upper half is."""
    tuned, lowest = values.tuned, values.sparse.min(1)
    lowest = np.minimum(lowest[::2], lowest[1::2])
    masks = np.array(tuned.masks or (0.0,) * tuned.channels)
    bits = int(tuned.recording.format[2:].split("_")[0])
    unsigned = (lowest >= 0).any(0)
    # The first points of a window may lie before the fault, and be positive by chance.
    for window in (w + n for w in _onsets(unsigned) for n in range(unsigned[w : w + 2].sum())):
        first, rails = values.around(window)
        middle, found = window * WINDOW * values.step - first, {}
        for antenna in np.flatnonzero(lowest[:, window] >= 0).tolist():
            own = rails[2 * antenna : 2 * antenna + 2]
            part = own[:, middle : middle + (WINDOW - 1) * values.step]
            span = 2.0 ** np.frexp(part.max())[1]
            low = ((part > 0) & (part < span / 2)).mean()
            if (
                part.min() >= 0
                and low > 0.05
                and 2.0 ** (_FEWEST_BITS + 1 - bits) <= span <= 1
                and signed(part, span).var(1).sum() < 0.6 * part.var(1).sum()
            ):
                negative = np.flatnonzero((own[:, :middle] < 0).any(0))
                found[antenna] = span, first + int(negative[-1]) + 1 if len(negative) else first
        if found:
            masks[list(found)], starts = zip(*found.values(), strict=True)
            sample, kept = values.sample(min(starts)), round(np.log2(masks.max())) + bits - 1
            where = "" if len(found) == tuned.channels else f" on antenna {min(found)}"
            text = (
                f"{values.block.name} holds integers of {kept} bits without their sign{where} "
                f"from sample {sample:,}. The sign was extended."
            )
            mend = Mend(values.place(min(starts)), changes={"masks": tuple(masks.tolist())})
            return Finding("missing sign", sample, text, mend)
    return None


def _ended_mask(values: Values) -> Finding | None:
    """Extending the sign does no harm to sound values, unless they leave the mask's range."""
    tuned = values.tuned
    if not tuned.masks or tuned.wraps:
        return None
    least = np.repeat([-span / 2 or -np.inf for span in tuned.masks], 2)[:, None]
    for window in np.flatnonzero((values.sparse.min(1) < least).any(0)).tolist():
        first, rails = values.around(window)
        for index in (first + np.flatnonzero((rails < least).any(0))[:1]).tolist():
            if values.signal.at(values.low + index).masks:
                sample, mend = values.sample(index), Mend(values.place(index), 0, {"masks": ()})
                text = f"{values.block.name} has all its bits again from sample {sample:,}."
                return Finding("missing sign", sample, text, mend)
    return None


def _pile_up(values: np.ndarray) -> bool:
    """Whether many stand at one limit. Read a byte late, clipped values and NaN look sound."""
    size = np.fmin(abs(values), 1e38)
    return bool((size > 0.99 * size.max()).mean() > 0.2)


def _lost_bytes(values: Values, phy: Phy) -> Finding | None:
    """Sound values turn wild, and are sound again when read some bytes later."""
    recording = values.tuned.recording
    stored = stored_type(recording)
    if stored.itemsize == 1 or values.tuned.wraps:
        return None

    def wild(rails: np.ndarray) -> np.ndarray:
        size = abs(rails)
        return ~(size < 1e12) if stored.kind == "f" else size > 0.75

    if not (hit := wild(values.sparse)).any():
        return None
    for window in _onsets(hit.mean(1).max(0) > 0.1):
        first, rails = values.around(window)
        now, row = wild(rails), 0
        for number, source in enumerate(recording.sources):
            rows, row = slice(row, row + 2 * source.channels), row + 2 * source.channels
            passed = {}
            for lost in range(1, 2 * stored.itemsize) if now[rows].mean() > 0.05 else ():
                slips = slipped(recording, values.tuned.slips, number, lost)
                trial = values.signal.mended(Mend(values.low + first, changes={"slips": slips}))
                read = trial.read(values.low + first, rails.shape[1]).numpy()
                then = wild(np.stack([read.real, read.imag], 1).reshape(rails.shape)[rows])
                turn = int((now[rows].sum(0) - then.sum(0)).cumsum().argmin())
                after, before = then[:, turn:].mean(), now[rows, : turn + 1].mean()
                midway = values.sample(first + turn) > 64  # Or the file is of another format.
                if midway and max(after, before) < now[rows, turn:].mean() / 4:
                    mend = Mend(values.place(first + turn), changes={"slips": slips})
                    samples = values.block.signal.mended(mend).read(mend.place, 8 * phy.length)
                    passed[len(phy.passed(samples)), -lost] = mend, values.sample(first + turn)
            if not passed:
                continue
            mend, sample = passed[best := max(passed)]
            kept = len(phy.passed(values.block.signal.read(mend.place, 8 * phy.length)))
            if best[0] > kept or not (kept or _pile_up(rails[rows][now[rows]])):
                text = (
                    f"{values.block.name} lost or gained bytes at sample {sample:,}, so that the "
                    "values after it were read out of step. They were realigned."
                )
                return Finding("bytes out of step", sample, text, mend)
    return None
