"""The loop that reads a file or a pipe block by block, and shows each block to the checks."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import torch

from ncma_torch.experiments.sources.blocks import read_blocks
from ncma_torch.experiments.sources.health.view import HostSamples
from ncma_torch.experiments.sources.health.watch import Block, Watch
from ncma_torch.experiments.sources.intake import Intake
from ncma_torch.experiments.sources.spliced import Spliced
from ncma_torch.hw.piped_recording import PipedRecording

Found = TypeVar("Found")


@dataclass(frozen=True)
class Pace:
    """A block has ``step`` samples of its own, and is read with ``lead`` and ``tail`` more.

    Each read begins on a multiple of ``grid``, so that a search does not depend on the borders.
    """

    step: int
    lead: int
    tail: int
    grid: int = 1


def walk(
    watch: Watch,
    pace: Pace,
    find: Callable[[Block], tuple[Block, Found]],
    device: torch.device,
    begin: int = 0,
) -> Generator[tuple[Block, Found], None, None]:
    """Each block that the watch accepts. After a mend, ``find`` gets the same block again.

    A pipe is waited for, until it ends.

    Args:
        find: adds the frames to a block, and returns them in its own form too. On a pipe it
            takes only whole frames, and ends with `Block.through`.
    """
    recording, intake = watch.signal.at(begin).recording, None
    with ExitStack() as stack:
        if isinstance(recording, PipedRecording):
            intake = Intake(recording.feed, watch, pace.step)
            stack.enter_context(recording.feed.flowing())
        while True:
            arrived = intake.wait(begin, pace.lead + pace.grid, pace.tail) if intake else None
            signal = watch.signal
            plan = partial(_stretches, signal, pace, begin, arrived)
            spans = ((low, high - low) for *_, low, high in plan())
            with closing(read_blocks(signal, spans, device)) as read:
                for first, done, low, high in plan():
                    settled = high - pace.tail if arrived else None
                    samples, pieces = next(read)
                    block = Block(signal, first, done, low, samples, HostSamples(pieces))
                    block, found = find(replace(block, settled=settled))
                    if block.done == (begin := first) or not watch.accepts(block):
                        break
                    begin = block.done
                    if intake:
                        intake.tell(block)
                    if block.slots is not None:  # The receiver needs no samples, but their memory.
                        block = replace(block, samples=samples.new_empty(0), host=HostSamples([]))
                    del samples, pieces
                    yield block, found
                    del block, found  # So do its callers: only one block is in memory at a time.
                else:
                    if not arrived:
                        watch.end()
                        return


def _stretches(
    signal: Spliced, pace: Pace, begin: int, arrived: tuple[int, int] | None
) -> Iterator[tuple[int, int, int, int]]:
    """Each block's own samples, and those that are read for it. None reaches over a gap."""
    for run, end in signal.segments:
        last, end = arrived or (end, end)
        for first in range(max(run, begin), last, pace.step):
            done = min(first + pace.step, last)
            low = run + max(first - pace.lead - run, 0) // pace.grid * pace.grid
            yield first, done, low, min(done + pace.tail, end)
