"""The SigMF recordings in a folder and below it, of which some may be unusable."""

import os
import re
from collections import deque
from collections.abc import Callable
from pathlib import Path

from ncma_torch.errors import InputError
from ncma_torch.experiments.sources.repeated import joined_notes
from ncma_torch.hw import Recording
from ncma_torch.hw.sigmf_files import ARCHIVE, COLLECTION
from ncma_torch.hw.sigmf_recording import DATA, META

MAX_ENTRIES = 200_000
MAX_RECORDINGS = 10_000
_DESCRIBING = (META, COLLECTION, ARCHIVE)


def usable_in(folder: Path, opener: Callable[[Path], Recording]) -> tuple[list[Path], list[str]]:
    """Those that ``opener`` takes, in natural order, and notes on the others."""
    files, skipped = _sigmf_files(folder)
    found: dict[Path, set[Path]] = {}  # With the files that hold their samples.
    faults: dict[Path, InputError] = {}
    for path in files:
        if path.suffix.lower() in _DESCRIBING:
            try:
                found[path] = {source.path for source in opener(path).sources}
            except InputError as error:
                faults[path] = error
    if not found and (causes := [*faults.values(), *skipped.values()]):
        raise InputError(f"{folder} holds no usable recording: {causes[0]}")
    if not found:
        raise InputError(f"{folder} holds no SigMF recording; name other files one by one")
    members = set().union(*(data for p, data in found.items() if p.suffix.lower() == COLLECTION))
    used, described = set().union(*found.values()), {p.with_suffix("") for p in [*found, *faults]}
    # An option such as --channels may suit a collection and not its members.
    skipped |= {
        p: str(e) for p, e in faults.items() if p.with_suffix(DATA).absolute() not in members
    }
    skipped |= {
        path: f"{path} has no {META} file beside it; name it, with --format"
        for path in files
        if path.suffix == DATA
        and path.with_suffix("") not in described
        and path.absolute() not in used
    }
    names = {path: str(path.relative_to(folder)) for path in skipped}
    notes = joined_notes([(names[p], [f"Skipped {names[p]}: {why}"]) for p, why in skipped.items()])
    return [p for p, data in found.items() if p.suffix.lower() != META or data - members], notes


def natural(text: str) -> tuple[list[str | int], str]:
    """A key that puts ``take2`` before ``take10``."""
    parts = re.split(r"([0-9]{1,100})", text)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], text


def _sigmf_files(top: Path) -> tuple[list[Path], dict[Path, str]]:
    """All that are not hidden, and why some folders could not be read."""
    files, unread, entries, described = [], {}, 0, 0
    # A link to a folder above would bring in all that lies beside this one.
    waiting, seen = deque([top]), set(top.resolve().parents)
    while waiting:
        if (real := (folder := waiting.popleft()).resolve()) in seen:
            continue
        seen.add(real)
        try:
            with os.scandir(folder) as listing:
                links = []
                for entry in listing:
                    entries += 1
                    if entries > MAX_ENTRIES or described > MAX_RECORDINGS:
                        break
                    if entry.name.startswith("."):
                        continue
                    if entry.is_dir(follow_symlinks=False):
                        waiting.appendleft(folder / entry.name)
                    elif entry.is_symlink() and os.path.isdir(entry):
                        links.append(folder / entry.name)
                    elif (end := os.path.splitext(entry.name)[1].lower()) in (*_DESCRIBING, DATA):
                        files.append(folder / entry.name)
                        described += end != DATA
                waiting.extend(sorted(links))  # Last, so that a folder goes by its own name.
        except OSError as error:
            unread[folder] = f"cannot read {folder}: {error.strerror}; check its permissions"
        if entries > MAX_ENTRIES or described > MAX_RECORDINGS:
            raise InputError(
                f"{top} is over the limit of {MAX_RECORDINGS:,} recordings among {MAX_ENTRIES:,} "
                "files and folders; name folders inside it"
            )
    return sorted(files, key=_order), {path: unread[path] for path in sorted(unread, key=_order)}


def _order(path: Path) -> tuple[object, ...]:
    return [*map(natural, path.parent.parts)], natural(path.name)
