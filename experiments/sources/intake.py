"""When a pipe's next block is decoded: once it is full, or its samples have waited a moment."""

import importlib
import math

from ncma_torch.experiments.sources.health.watch import Block, Watch
from ncma_torch.hw import suggest_format
from ncma_torch.hw.piped_recording import Feed

_HOLD = 0.2  # Seconds for which the newest samples wait: a fault may show only with later ones.
_AHEAD = 1 << 17  # So many later ones are enough.
_BEHIND = 1 << 20  # Samples of the signal that are kept for the checks,
_MOST_VALUES = 1 << 23  # as long as they, and a block, are no more values of the file than this.
_FILTER = 32  # Samples that a resampler reads ahead.


class Intake:
    """``step`` is the length of a full block."""

    def __init__(self, feed: Feed, watch: Watch, step: int) -> None:
        self.feed, self.watch = feed, watch
        most = math.ceil(_MOST_VALUES / watch.signal.channels / watch.signal.ratio)
        self._step, self._behind = min(step, most // 2), min(_BEHIND, most)
        self._signal, self._ripe, self._tried = watch.signal, 0, (0, 0, 0)
        self._silent = True
        if watch.signal.ratio != 1:  # Otherwise the first packets would wait a second for it.
            importlib.import_module("scipy.signal")

    def wait(self, first: int, lead: int, tail: int) -> tuple[int, int] | None:
        """The end of the next block's own samples, and of those that can be read; None at the end.

        After a mend the same samples come again at once.
        """
        feed, mended = self.feed, self.watch.signal is not self._signal
        signal = self._signal = self.watch.signal = self.watch.signal.since(first - self._behind)
        tuned = signal.at(signal.samples)
        spare = max([0, *tuned.lags]) + _FILTER * (tuned.ratio != 1)
        reach = first + self._step + spare
        kept, full = signal.source(first - lead - self._behind), signal.source(reach)
        wanted = signal.source(reach + max(tail, _AHEAD))
        while not feed.ended:
            if not mended:
                before, late = feed.samples, full <= self._ripe
                feed.wait(kept, wanted, 0 if late else _HOLD)
                if not late:
                    self._ripe = full if feed.samples >= wanted else before
            end, state = signal.samples - spare, (first, self._ripe, feed.samples)
            done = min(first + self._step, end - int((feed.samples - self._ripe) / tuned.ratio))
            if not feed.ended and done > first and (mended or state != self._tried):
                self._tried = state
                return done, end
            mended = False
        return None

    def tell(self, block: Block) -> None:
        """The new notes. An endless pipe in the wrong format would otherwise stay silent."""
        news = self.watch.findings.news()
        self._silent &= not block.starts
        if self._silent and block.done >= _AHEAD:
            self._silent = False
            news += filter(None, [suggest_format(block.signal.at(0).recording)])
        for text in news:
            self.feed.follower.tell(text)
