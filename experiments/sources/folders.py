"""The SigMF recordings in a folder, of which some may be unusable."""

from collections.abc import Callable
from pathlib import Path

from ncma_torch.errors import InputError
from ncma_torch.hw import Recording
from ncma_torch.hw.sigmf_files import ARCHIVE, COLLECTION
from ncma_torch.hw.sigmf_recording import DATA, META


def usable_in(folder: Path, opener: Callable[[Path], Recording]) -> tuple[list[Path], list[str]]:
    """Those that ``opener`` takes, in order, and a note on each of the others."""
    files = sorted(path for path in folder.iterdir() if path.name[0] != ".")
    found: dict[Path, set[Path]] = {}  # With the files that hold their samples.
    faults: dict[Path, InputError] = {}
    for path in files:
        if path.suffix.lower() in (META, COLLECTION, ARCHIVE):
            try:
                found[path] = {source.path for source in opener(path).sources}
            except InputError as error:
                faults[path] = error
    if not found and not faults:
        raise InputError(f"{folder} holds no SigMF recording; name other files one by one")
    if not found:
        raise InputError(f"{folder} holds no usable recording: {next(iter(faults.values()))}")
    members = set().union(*(data for p, data in found.items() if p.suffix.lower() == COLLECTION))
    used, described = set().union(*found.values()), {path.stem for path in [*found, *faults]}
    # An option such as --channels may suit a collection and not its members.
    notes = [
        f"Skipped {path.name}: {error}"
        for path, error in faults.items()
        if path.with_suffix(DATA).absolute() not in members
    ]
    notes += [
        f"Skipped {path.name}: {path} has no {META} file beside it; name it, with --format"
        for path in files
        if path.suffix == DATA and path.stem not in described and path.absolute() not in used
    ]
    return [p for p, data in found.items() if p.suffix.lower() != META or data - members], notes
