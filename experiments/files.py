"""The names of files, their hashes, and whether they can be written."""

import errno
import hashlib
import itertools
import os
import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ncma_torch.errors import InputError, WriteError


def check_free(path: Path, overwrite: bool, writable: bool = True) -> None:
    """Refuse, before any work is done, a path that could not or may not be written."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; name a file")
    try:
        os.lstat(path)
    except OSError as error:
        if error.errno == errno.ENAMETOOLONG:
            raise InputError(f"cannot write {path}: its name is too long; shorten it") from None
    else:
        if not overwrite:
            raise InputError(f"{path} exists; choose another name, or give --overwrite")
    folder = nearest_folder(path)
    if writable and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {path}: {folder} is not a writable folder")


def check_room(path: Path, size: int) -> None:
    """More than the whole disk holds is bad input. Otherwise the disk is too full."""
    disk = shutil.disk_usage(nearest_folder(path))
    if size > disk.free:
        unit, name = (1e9, "GB") if size >= 1e9 else (1e6, "MB")
        raise (InputError if size > disk.total else WriteError)(
            f"{path} would take {size / unit:,.2f} {name}, and {disk.free / unit:,.2f} are free"
        )


def nearest_folder(path: Path) -> Path:
    return next(parent for parent in path.absolute().parents if os.path.exists(parent))


def suffixed(stem: str | os.PathLike[str], suffix: str, *others: str) -> Path:
    """``stem`` with ``suffix``, in place of any of these suffixes. Other dots in it stay."""
    name = os.fspath(stem)
    if not os.path.basename(name).strip(".") or "\0" in name:
        raise InputError(f"{name!r} is not a name for a file; give one such as results/run")
    for known in (suffix, *others):
        name = name.removesuffix(known)
    return Path(name + suffix)


def figure_path(name: str | os.PathLike[str], *others: str) -> Path:
    """``name`` if it ends as a PDF or SVG file does, and otherwise that of a PNG file."""
    return Path(name) if is_vector(name) else suffixed(name, ".png", *others)


def is_vector(name: str | os.PathLike[str]) -> bool:
    return Path(name).suffix.lower() in (".pdf", ".svg")


def told_apart(paths: Sequence[Path]) -> list[str]:
    """The last part of each path, with as many folders before it as make the names differ."""
    parts = [Path(os.path.abspath(path)).parts[1:] for path in paths]
    depths = range(1, max(map(len, parts), default=0) + 1)
    counts = Counter(each[-n:] for each in set(parts) for n in depths if n <= len(each))
    ends = (next((p[-n:] for n in depths if counts[p[-n:]] == 1), p) for p in parts)
    return numbered(["/".join(end) for end in ends])


def numbered(names: Sequence[str]) -> list[str]:
    """With ``(2)``, ``(3)`` and so on after a name that was there before."""
    taken: dict[str, None] = {}
    for name in names:
        tries = itertools.chain([name], (f"{name} ({n})" for n in itertools.count(2)))
        taken[next(each for each in tries if each not in taken)] = None
    return [*taken]


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
