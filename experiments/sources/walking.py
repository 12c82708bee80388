"""The one walk over a recording, block by block in flat memory, under a watch."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

import torch

from ncma_torch.experiments.sources.blocks import read_blocks
from ncma_torch.experiments.sources.health.watch import Block, Watch
from ncma_torch.experiments.sources.spliced import Spliced

Found = TypeVar("Found")


@dataclass(frozen=True)
class Pace:
    """A block has ``step`` samples of its own, and is read with ``lead`` and ``tail`` more."""

    step: int
    lead: int
    tail: int


def walk(
    watch: Watch,
    pace: Pace,
    find: Callable[[Block], tuple[Block, Found]],
    device: torch.device,
    begin: int = 0,
) -> Generator[tuple[Block, Found], None, None]:
    """Each block that the watch accepts. After a mend, ``find`` gets the same block again.

    Args:
        find: adds the frames to a block, and returns them in its own form too.
    """
    while True:
        signal = watch.signal
        spans = ((low, high - low) for *_, low, high in _stretches(signal, pace, begin))
        with closing(read_blocks(signal, spans, device)) as read:
            for first, done, low, _ in _stretches(signal, pace, begin):
                block, found = find(Block(signal, first, done, low, next(read)))
                if not watch.accepts(block):
                    begin = first
                    break
                yield block, found
            else:
                watch.end()
                return


def _stretches(signal: Spliced, pace: Pace, begin: int) -> Iterator[tuple[int, int, int, int]]:
    """Each block's own samples, and those that are read for it. None reaches over a gap."""
    for run, end in signal.segments:
        for first in range(max(run, begin), end, pace.step):
            done = min(first + pace.step, end)
            yield first, done, max(first - pace.lead, run), min(done + pace.tail, end)
