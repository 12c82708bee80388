"""The slots of a recording, found block by block in flat memory."""

import os
from bisect import bisect_left
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from itertools import compress

import torch
from torch import Tensor

from ncma_torch.experiments.settings.devices import samples_at_once
from ncma_torch.experiments.sources.health.watch import Block, Watch
from ncma_torch.experiments.sources.spliced import Spliced
from ncma_torch.experiments.sources.tuning import Tuned
from ncma_torch.experiments.sources.walking import Pace, walk
from ncma_torch.hw import Recording
from ncma_torch.ofdm.front_end import Slots, find_slots
from ncma_torch.ofdm.layout import FrameLayout

Progress = Callable[[int, int], object]
"""Called with how much is done, and how much there is in all."""

_VALUES_AT_ONCE = 3 << 20  # Enough to hide Python's share, while an allocator still reuses h.
_GRID = 32  # Lengths of the FFT. The front end's search and its segments for tones repeat so.


def scan(
    recording: Recording,
    layout: FrameLayout,
    users: int,
    device: torch.device | None = None,
    begin: int = 0,
    batch: int | None = None,
) -> Generator[Slots, None, None]:
    """The slots of a recording that is taken as it is."""
    watch = Watch(Spliced.of(Tuned(recording)), ())
    with closing(scan_blocks(watch, layout, users, None, None, device, begin, batch)) as blocks:
        yield from (slots for _, slots in blocks)


def scan_blocks(
    watch: Watch,
    layout: FrameLayout,
    users: int,
    prepare: Callable[[Tensor], Tensor] | None = None,
    progress: Progress | None = None,
    device: torch.device | None = None,
    begin: int = 0,
    batch: int | None = None,
) -> Generator[tuple[Block, Slots], None, None]:
    """Each slot once and in order, with ``start`` counted from the start of the signal.

    They come with their block, which holds the whole ones.

    Args:
        prepare: applied to each block ``[channels, samples]``, to pick antennas or add noise.
        begin: skip what lies well before this sample.
        batch: the length of a block, in slots. By default it suits the device.
    """
    device = device or torch.device("cpu")
    step = max(
        samples_at_once(device, _values_at_once()) // watch.signal.channels, 4 * layout.length
    )
    # Two blocks may place a slot on their border a little differently, so both look past it.
    doubt, lead = layout.fft_size, layout.training_length + 2 * layout.fft_size
    pace = Pace(
        batch * layout.length if batch else step,
        lead,
        layout.length + 2 * doubt,
        _GRID * layout.fft_size,
    )
    resume = 0

    def find(block: Block) -> tuple[Block, tuple[Slots, list[int]]]:
        slots = find_slots(prepare(block.samples) if prepare else block.samples, layout, users)
        starts = slots.start + block.low
        listed, wholes = torch.stack([starts, slots.whole]).tolist()
        fresh = block.first in (begin, block.low)
        left = bisect_left(listed, block.first - lead if fresh else resume)
        right = max(bisect_left(listed, block.done + doubt), left)
        if block.settled is not None:  # A slot that is cut short will come again.
            right = left + sum(wholes[left:right])
            block = block.through(listed[right - 1] + 2 * doubt if right > left else 0)
        slots, listed = replace(slots, start=starts)[left:right], listed[left:right]
        whole = list(compress(listed, wholes[left:right]))
        kept = slots if len(whole) == len(listed) else slots[slots.whole]
        return replace(block, starts=whole, slots=kept), (slots, listed)

    with closing(walk(watch, pace, find, device, begin)) as blocks:
        for block, (slots, listed) in blocks:
            resume = max(
                [resume, block.done - doubt, *(start + 2 * doubt for start in listed[-1:])]
            )
            if listed:
                yield block, slots
            if progress is not None:
                progress(block.done, block.signal.samples)
            del block, slots


def _values_at_once() -> int:
    """Twice as many if glibc was told to reuse large arrays, as it is by the command."""
    limit = os.environ.get("MALLOC_MMAP_THRESHOLD_", "")
    return _VALUES_AT_ONCE * (2 if limit.isdecimal() and int(limit) >= 128 << 20 else 1)


def scan_notes(recording: Recording, cut: int) -> list[str]:
    """What a user should hear after a scan that found so many slots cut short."""
    notes = list(recording.warnings)
    if recording.gaps:
        lost = sum(count for _, count in recording.gaps)
        notes.append(f"{recording.name} lacks {lost:,} samples in {len(recording.gaps):,} gap(s).")
    if cut:
        notes.append(f"{cut:,} slot(s) in {recording.name} are cut short by a gap or by its end.")
    return notes


def matched(starts: Tensor, known: Tensor, layout: FrameLayout) -> tuple[Tensor, Tensor]:
    """Which of the slots found are among the ``known`` ones, and their places there.

    Both are in order. A slot that is found twice matches once.
    """
    known = known.to(starts.device)
    if not len(known):
        return torch.zeros_like(starts, dtype=torch.bool), starts[:0]
    place = torch.searchsorted(known, starts - layout.fft_size).clamp(max=len(known) - 1)
    true = (known[place] - starts).abs() <= layout.fft_size
    true[1:] &= ~(true[:-1] & (place[1:] == place[:-1]))
    return true, place[true]
