"""The faults that the checks found, and the notes that tell them.

A fault that comes more than three times gets one note, with its count and its last sample.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from ncma_torch.experiments.sources.spliced import Mend

_TOLD, _KEPT = 3, 1000  # Of each cause: findings with a note of their own, and with an annotation.


@dataclass(frozen=True)
class Finding:
    """One fault of a recording.

    Attributes:
        cause: a few words for its kind, such as "repeated samples".
        sample: of the file, at which it starts.
        text: the note. It names the recording, the cause, that sample, and the mend or the remedy.
        explains: whether it accounts for lost packets; by default, if it has no ``mend``.
    """

    cause: str
    sample: int
    text: str
    mend: Mend | None = field(default=None, compare=False)
    explains: bool | None = None


class Findings:
    """In flat memory: of a fault that keeps coming back, the later times are only counted."""

    def __init__(self) -> None:
        self.kept: list[Finding] = []
        self._counts, self._last = Counter[str](), dict[str, int]()
        self._news: list[str] = []

    def extend(self, findings: Iterable[Finding]) -> None:
        for each in sorted(findings, key=lambda each: each.sample):
            self._counts[each.cause] += 1
            self._last[each.cause] = each.sample
            if self._counts[each.cause] <= _KEPT:
                self.kept.append(each)
            if self._counts[each.cause] <= _TOLD:
                self._news.append(each.text)

    def news(self) -> list[str]:
        """The notes since the last call, for someone who cannot wait for the end."""
        news, self._news = self._news, []
        return news

    def explain(self, sample: int) -> bool:
        """Whether a fault that was not mended begins by this sample of the file."""
        early = (each for each in self.kept if each.sample <= sample)
        return any(not each.mend if each.explains is None else each.explains for each in early)

    def notes(self) -> list[str]:
        """In the order of the file."""
        notes, told = [], Counter[str]()
        for each in sorted(self.kept, key=lambda each: each.sample):
            told[each.cause] += 1
            count, last = self._counts[each.cause], self._last[each.cause]
            if count <= _TOLD:
                notes.append(each.text)
            elif told[each.cause] == 1:
                notes.append(
                    f"{each.text} This fault comes {count:,} times in all, last at sample {last:,}."
                )
        return notes
