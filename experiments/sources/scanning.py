"""The slots of a recording, found block by block in flat memory."""

from bisect import bisect_left
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace

import torch
from torch import Tensor

from ncma_torch.experiments.settings.devices import samples_at_once
from ncma_torch.experiments.sources.blocks import read_blocks
from ncma_torch.experiments.sources.tuning import Tuned
from ncma_torch.hw import Recording
from ncma_torch.ofdm.front_end import Slots, find_slots
from ncma_torch.ofdm.layout import FrameLayout

Progress = Callable[[int, int], object]
"""Called with how much is done, and how much there is in all."""

_VALUES_AT_ONCE = 3 << 20  # Enough to hide Python's share, while an allocator still reuses h.


def scan(
    recording: Recording | Tuned,
    layout: FrameLayout,
    users: int,
    prepare: Callable[[Tensor], Tensor] | None = None,
    progress: Progress | None = None,
    device: torch.device | None = None,
    begin: int = 0,
    batch: int | None = None,
) -> Generator[Slots, None, None]:
    """Each slot once and in order, with ``start`` counted from the start of the file.

    Args:
        prepare: applied to each block ``[channels, samples]``, to pick antennas or add noise.
        begin: skip what lies well before this sample.
        batch: the length of a block, in slots. By default it suits the device.
    """
    device = device or torch.device("cpu")
    step = max(samples_at_once(device, _VALUES_AT_ONCE) // recording.channels, 4 * layout.length)
    step = batch * layout.length if batch else step
    # Two blocks may place a slot on their border a little differently, so both look past it.
    doubt, lead = layout.fft_size, layout.training_length + 2 * layout.fft_size

    def stretches() -> Iterator[tuple[int, int, int, int]]:
        """Each block's own samples, and those that are read for it."""
        for run, end in recording.segments:
            for first in range(max(run, begin), end, step):
                done = min(first + step, end)
                yield (
                    first,
                    done,
                    max(first - lead, run),
                    min(done + layout.length + 2 * doubt, end),
                )

    fresh = {max(run, begin) for run, _ in recording.segments}
    spans = ((low, high - low) for *_, low, high in stretches())
    with closing(read_blocks(recording, spans, device)) as blocks:
        for first, done, low, _ in stretches():
            if first in fresh:
                resume = first - lead
            samples = next(blocks)
            slots = find_slots(prepare(samples) if prepare else samples, layout, users)
            starts = slots.start + low
            listed = starts.tolist()
            left, right = bisect_left(listed, resume), bisect_left(listed, done + doubt)
            resume = max(resume, done - doubt)
            if right > left:
                resume = max(resume, listed[right - 1] + 2 * doubt)
                yield replace(slots, start=starts)[left:right]
            if progress is not None:
                progress(done, recording.samples)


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
