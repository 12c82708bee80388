"""Joining the notes of many recordings into one, where they say the same."""

import re
from collections.abc import Sequence

_MOST_APART, _MOST_NAMED = 3, 20
_NUMBER = re.compile(r"(?<![\w=-])-?[0-9]+(?:[.,][0-9]+)*")


def joined_notes(notes: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """From each name with its notes. Notes are alike if only that name and numbers differ."""
    alike: dict[str, dict[str, list[str]]] = {}
    for name, texts in notes:
        for text in texts:
            wording = _NUMBER.sub("0", _unnamed(text, name))
            alike.setdefault(wording, {}).setdefault(name, []).append(text)
    joined = []
    for by_name in alike.values():
        first, *others = by_name
        if len(by_name) <= _MOST_APART:
            joined += [text for texts in by_name.values() for text in texts]
            continue
        worded = {tuple(_unnamed(text, name) for text in by_name[name]) for name in by_name}
        more = len(others) - _MOST_NAMED
        names = ": " + ", ".join(others[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)
        if len(by_name) == len(notes) and more > 0:
            names = ", which is all of them"
        figures = ", with figures of their own," * (len(worded) > 1)
        said = " ".join(by_name[first]).removesuffix(".")
        joined.append(f"{said}. The same holds{figures} for {len(others):,} others{names}.")
    return [*dict.fromkeys(joined)]


def _unnamed(text: str, name: str) -> str:
    """Also without the names of the files beside it."""
    return re.sub(r"[^\s'\"]*\.sigmf-\w+", "", text.replace(name, ""))
