"""Integers that overflow and wrap around, where a converter would clip."""

import numpy as np

from ncma_torch.experiments.sources.health.bits.values import Values
from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.experiments.sources.health.patience import Patience
from ncma_torch.experiments.sources.health.watch import Phy
from ncma_torch.experiments.sources.spliced import Mend

_TOP, _BINS = 15 / 16, 4  # Values are counted from this part of full scale, in so many bins.
_ENOUGH = 60  # Values up there.
_FRAMES = 12  # On which unwrapping is tried.


class Wraps:
    """Wrapped values lie evenly up to full scale. Sound ones thin out, and clipped ones pile up."""

    def __init__(self, phy: Phy) -> None:
        self._phy, self._patience = phy, Patience()
        self.note: Finding | None = None  # Of values that were not unwrapped.

    def mend(self, values: Values) -> Finding | None:
        full = max(values.tuned.masks, default=2.0) / 2
        if values.tuned.wraps or not values.block.starts or abs(values.sparse).max() < 0.8 * full:
            return None
        if not self._patience.due():
            return None
        found = self._look(values, full)
        self._patience.looked(found is not None)
        return found

    def _look(self, values: Values, full: float) -> Finding | None:
        block = values.block
        # A small block holds too few such values by itself.
        back = min(max(2 * _FRAMES * self._phy.length - values.count, 0), values.low)
        read = values.signal.read(values.low - back, back + values.count).numpy()
        size = abs(read.view(np.float32)) / full
        places = np.flatnonzero((size >= _TOP).any(0)) // 2 - back
        counts = np.histogram(size[size >= _TOP], _BINS, (_TOP, 1))[0]
        if not _ENOUGH <= counts.sum() < size.size / 20 or counts.max() > 2.5 * counts.min():
            return None
        first, length = int(places[0]), self._phy.length
        mend = Mend(max(values.place(first) - length, block.low), changes={"wraps": 2 * full})
        trial = block.signal.mended(Mend(0, changes=mend.changes))
        middle = values.place(int(places[len(places) // 2]))
        low, count = max(middle - _FRAMES // 2 * length, block.low - back, 0), _FRAMES * length
        before, after = (len(self._phy.passed(s.read(low, count))) for s in (block.signal, trial))
        proved, sample = after > 1.05 * before, values.sample(first)
        text = (
            f"{block.name} holds values that wrap around at full scale from sample {sample:,}: "
            f"its integers overflow. {'Most were unwrapped, and more packets pass. ' * proved}"
            "Lower the gain, or clip before converting to integers."
        )
        found = Finding("wrapped values", sample, text, mend if proved else None, explains=True)
        self.note = None if proved else self.note or found
        return found if proved else None
