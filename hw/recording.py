"""An open recording, whatever kind of file holds it."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ncma_torch.errors import InputError
from ncma_torch.hw.sources import Source


@dataclass(frozen=True, eq=False)
class Recording:
    """IQ samples on disk, from `open_recording`. Holds no open file, and pickles small.

    So the workers of a `DataLoader` can share it. Memory does not grow with the file, except for
    MATLAB files before version 7.3, whose array each process loads whole.

    Attributes:
        name: What to call it in messages.
        path: The file that describes it; the first, if there is one per antenna.
        format: The SigMF datatype of the stored samples; the first antenna's, if they differ.
        samples: Samples per channel.
        sources: What `read` takes the channels from, in order.
        sample_rate: In samples a second, if known.
        frequency: Centre frequency in Hz, if known.
        gaps: Each file index before which samples were lost, and how many.
        warnings: What is wrong with the file but does not prevent reading it.
        metadata: The SigMF metadata, or `{}`; the first antenna's, if there is one each.
        raw: Whether format and channels are only the caller's word, or the extension's.

    Examples:
        >>> import numpy as np
        >>> from ncma_torch.hw import open_recording
        >>> np.ones((2, 1000), np.complex64).tofile("rx.dat")
        >>> recording = open_recording("rx.dat", format="cf32_le", channels=2)
        >>> recording.samples, list(recording.read(start=900, count=256).shape)
        (1000, [2, 100])
    """

    name: str
    path: Path
    format: str
    samples: int
    sources: tuple[Source, ...] = field(repr=False)
    sample_rate: float | None = None
    frequency: float | None = None
    gaps: tuple[tuple[int, int], ...] = ()
    warnings: tuple[str, ...] = ()
    metadata: dict[str, Any] = field(default_factory=dict, repr=False)
    raw: bool = False

    @property
    def channels(self) -> int:
        return sum(source.channels for source in self.sources)

    @property
    def segments(self) -> tuple[tuple[int, int], ...]:
        """The ``(start, stop)`` ranges of file samples that have no gap inside."""
        cuts = [index for index, _ in self.gaps]
        return tuple(zip([0, *cuts], [*cuts, self.samples], strict=True))

    def read(self, start: int = 0, count: int | None = None, *, pinned: bool = False) -> Tensor:
        """Contiguous complex64 ``[channels, n]``: ``count`` samples, or as many as are left.

        Integers are scaled to ±1. Non-finite samples stay as they are, and gaps are not filled.
        ``pinned`` reads into page-locked memory, from which a GPU can copy while the host goes on.
        """
        start = _sample_count("start", start)
        left = max(self.samples - start, 0)
        count = left if count is None else min(_sample_count("count", count), left)
        out = torch.empty(
            self.channels, count, dtype=torch.complex64, device="cpu", pin_memory=pinned
        )
        rows: np.ndarray = out.numpy()
        for source in self.sources if count else ():
            source.read_into(rows[: source.channels], start)
            rows = rows[source.channels :]
        return out


def _sample_count(name: str, value: int) -> int:
    if not hasattr(value, "__index__") or value < 0:
        raise InputError(f"{name} must be a whole number of samples, 0 or more; got {value!r}")
    return operator.index(value)


def ended_early(metadata: Mapping[str, Any], name: str) -> list[str]:
    """A warning, if a capture says ``unfinished`` or why it is shorter than was asked."""
    fields = metadata.get("global")
    if not (reason := isinstance(fields, dict) and fields.get("ncma:stopped")):
        return []
    said = {
        "unfinished": "is unfinished: its capture was killed, or is still running",
        "interrupted": "ended early: its capture was interrupted",
    }.get(str(reason), f"ended early: its capture stopped ({reason!s:.200})")
    return [f"{name} {said}. What it holds is read."]


def stack(parts: Sequence[Recording], name: str, path: Path) -> Recording:
    """The channels of simultaneous recordings as one, as long as the shortest."""
    rates = {part.sample_rate: part.name for part in parts if part.sample_rate is not None}
    if len(rates) > 1:
        found = ", ".join(f"{rate:.10g} in {part}" for rate, part in rates.items())
        raise InputError(f"{name}: the sample rates differ ({found}); name antennas of one capture")

    samples, longest = min(part.samples for part in parts), max(part.samples for part in parts)
    warnings = list(dict.fromkeys(w for part in parts for w in ended_early(part.metadata, name)))
    for part in parts:
        warnings += [w for w in part.warnings if w not in ended_early(part.metadata, part.name)]
    if samples < longest:
        warnings.append(
            f"{name}: the antennas have from {samples} to {longest} samples; "
            f"only the first {samples} are read"
        )
    frequencies = [part.frequency for part in parts if part.frequency is not None]
    if len(set(frequencies)) > 1:
        warnings.append(f"{name}: the antennas are tuned to different frequencies")
    gaps = [{gap for gap in part.gaps if gap[0] < samples} for part in parts]
    every_gap = set.union(*gaps)
    if unshared := every_gap - set.intersection(*gaps):
        warnings.append(
            f"{name}: the antennas lost different samples, "
            f"and may be out of step from sample {min(unshared)[0]} on"
        )
    return Recording(
        name=name,
        path=path,
        format=parts[0].format,
        samples=samples,
        sources=tuple(source for part in parts for source in part.sources),
        sample_rate=next(iter(rates), None),
        frequency=next(iter(frequencies), None),
        gaps=tuple(dict(sorted(every_gap)).items()),
        warnings=tuple(warnings),
        metadata=parts[0].metadata,
        raw=all(part.raw for part in parts),
    )
