"""Whether a stored sweep or training is the one that is asked for. Contents count, not paths."""

import itertools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ncma_torch.experiments.settings.hashing import DIGITS, PYTHON
from ncma_torch.experiments.settings.held_state import is_path
from ncma_torch.experiments.settings.locations import exists, may_be_path
from ncma_torch.experiments.settings.parts import DESCRIPTION

CODE = "the code of "  # And then module:Class, as the name of that hash.
Hashes = Sequence[tuple[str, str]]  # Each with a name for messages.

_EARLY = "an earlier version stored no hash of it that holds on every version of Python"


class Comparison:
    """Of a stored run with the present one. Each method returns a difference, or None.

    Attributes:
        paths: for each stored path of a file, the present one.
        names: the same for the names of models that are called after their files.
        detail: what differs in an object, if that was the difference.
        remarks: further notes.
    """

    def __init__(self, hashed: bool = True) -> None:
        """If the stored run has not ``hashed`` its files, they can move but not be renamed."""
        self.paths: dict[str, str] = {}
        self.names: dict[str, str] = {}
        self.detail, self.remarks = "", list[str]()
        self._hashed = hashed
        self._classes: dict[str, str] = {}  # For each present one, that which it stands for.
        self._stored_paths: dict[str, str] = {}  # Likewise.
        self._unchecked: dict[str, dict[str, None]] = {}

    def setting(self, before: dict[str, Any], now: dict[str, Any]) -> str | None:
        """The first of the keys ``before`` that has another value. `files` compares the files."""
        keys = sorted(before, key=lambda key: key != "weights")  # Others use the models' names.
        return next((key for key in keys if not self._same(before[key], now.get(key), key)), None)

    def files(self, before: Hashes, now: Hashes) -> str | None:
        """Both are in the order in which the run uses them."""
        for (old, was), (new, value) in itertools.zip_longest(before, now, fillvalue=("", "")):
            if was != value:
                if len(before) != len(now):
                    return f"{new} is new" if len(now) > len(before) else f"{old} is gone"
                if not old or _last_name(old) == _last_name(new):
                    return f"{new} has changed"
                return f"{new} has other contents than {old}"
        return None

    def code(self, before: dict[str, str], now: dict[str, str]) -> str | None:
        """Of the classes that are named as ``module:Class``. Their module may be renamed."""
        for name, value in now.items():
            was = before.get(old := self._classes.get(name, name), "")
            if old != name and _is_early(was):
                return f"{name} cannot be compared with {old}"
            if self._hash_differs(was, value, name):
                return f"{name} has changed"
        return None

    def cannot_check(self, what: str, why: str) -> None:
        self._unchecked.setdefault(why, {})[what] = None

    def notes(self) -> list[str]:
        return self.remarks + [
            f"In resuming, it could not be checked whether {' or '.join(whats)} has changed: "
            f"{why}. If it has, start afresh with --overwrite."
            for why, whats in self._unchecked.items()
        ]

    def _same(self, old: Any, new: Any, key: str) -> bool:
        if isinstance(old, dict) and isinstance(new, dict):
            return self._same_mapping(old, new, key)
        if isinstance(old, list) and isinstance(new, list):
            pairs = zip(old, new, strict=False)
            return len(old) == len(new) and all(self._same(a, b, key) for a, b in pairs)
        if not (isinstance(old, str) and isinstance(new, str)):
            return bool(old == new)
        if (was := DESCRIPTION.fullmatch(old)) and (now := DESCRIPTION.fullmatch(new)):
            return self._same_part(was, now)
        if key == "model":
            alike = ":" in old and ":" in new and old.rpartition(":")[2] == new.rpartition(":")[2]
            same = self._classes.setdefault(CODE + new, CODE + old) == CODE + old
            return same and (alike or old == new)
        if key == "model_settings" and is_path(new):
            return True
        if may_be_path(key, old) and may_be_path(key, new) and exists(Path(new)):
            return self._same_place(old, new)
        return new in (old, self.names.get(old))

    def _same_mapping(self, old: dict[str, Any], new: dict[str, Any], key: str) -> bool:
        """A key that is not set counts as absent, since a later version may have added it."""
        old, new = ({k: v for k, v in each.items() if v is not None} for each in (old, new))
        if key == "weights" and len(old) == len(new):
            for (was, file), (name, path) in zip(old.items(), new.items(), strict=True):
                if was not in new and _is_named_after(was, file) and _is_named_after(name, path):
                    self.names[was] = name
        if key in ("weights", "model", "receiver"):  # Their keys are names.
            old = {self.names.get(name, name): value for name, value in old.items()}
        inherited = key in ("weights", "model", "receiver", "model_settings")
        names = sorted(old, key=lambda name: name != "weights")
        return old.keys() == new.keys() and all(
            self._same(old[name], new[name], key if inherited else name) for name in names
        )

    def _same_place(self, old: str, new: str) -> bool:
        """Two settings that named one file must still do so, and the other way round."""
        moved = _last_name(old) == _last_name(new) or (os.path.isdir(new) and not exists(Path(old)))
        other = self._stored_paths.setdefault(new, old) != old
        return self.paths.setdefault(old, new) == new and not other and (self._hashed or moved)

    def _same_part(self, old: re.Match[str], new: re.Match[str]) -> bool:
        name = _kind(new[1])
        if _is_early(old[2]):
            self.cannot_check(f"the code or a weight of {name}", _EARLY)
            return _look_alike(old[1], new[1])
        what = self._hash_differs(old[2], new[2], CODE + name)
        if what and old[1] == new[1]:
            self.detail = f" (in the {what} of {name})"
        return not what

    def _hash_differs(self, old: str, new: str, name: str) -> str | None:
        if _is_early(old):
            self.cannot_check(name, _EARLY)
            return None
        (was, old_code, python), (now, code, _) = ([*h.split("-"), "", ""][:3] for h in (old, new))
        if python not in ("", PYTHON):
            version = python.removeprefix("py")
            self.cannot_check(name, f"it had no source file, and ran on Python {version}")
        elif old_code != code:
            return "code"
        return "weights, values or files" if was != now else None


def values_in(setting: object) -> Iterator[object]:
    """Those inside its lists and mappings, whatever the order in which the keys were written."""
    if isinstance(setting, dict):
        setting = [setting[key] for key in sorted(setting)]
    if isinstance(setting, (list, tuple)):
        yield from (value for item in setting for value in values_in(item))
    else:
        yield setting


def _is_early(value: str) -> bool:
    """Version 0.2 hashed bytecode, with more digits, and version 0.1 hashed no code."""
    return len(value.partition("-")[0]) != DIGITS


def _look_alike(old: str, new: str) -> bool:
    """Whether two texts such as ``Mine(depth=1, a=Linear(bias=True))`` agree where both speak."""
    was, now = _values(old), _values(new)
    return _kind(old) == _kind(new) and all(
        a == b for key in was.keys() & now.keys() for a, b in zip(was[key], now[key], strict=False)
    )


def _kind(text: str) -> str:
    """The class in ``Mine(depth=1)`` or ``<__main__.Mine object>``."""
    return re.split(r"[( ]", text.lstrip("<"))[0].rpartition(".")[2]


def _values(text: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for key, value in re.findall(r"(\w+)=([^,()]*)[,()]", text):  # The last may be cut short.
        if os.sep not in value:
            found.setdefault(key, []).append(value)
    return found


def _last_name(text: str) -> str:
    return re.split(r"[/\\ ]", text.rstrip("/"))[-1].partition(".")[0]


def _is_named_after(name: str, path: str) -> bool:
    return name.rpartition("/")[2] in (*Path(path).parts[-2:], Path(path).stem)
