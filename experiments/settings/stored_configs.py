"""The config inside a result or a file of weights, from which its job runs again."""

import contextlib
import functools
import json
import os
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pydantic

from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.codes import respelt
from ncma_torch.experiments.settings.locations import exists, with_paths
from ncma_torch.experiments.settings.tensor_files import read_tensors
from ncma_torch.experiments.settings.values import listed

MAX_BYTES = 256 << 20
_FORMATS = ("ncma-result", "ncma-access", "ncma-weights")
_COMMANDS = {
    "simulations": "simulate",
    "evaluations": "evaluate",
    "decodings": "decode",
    "access": "access",
    "training": "train",
}


class _File(pydantic.BaseModel):
    role: str
    name: str
    path: str
    sha256: str


class StoredConfig(pydantic.BaseModel):
    """What a finished job left of its settings and inputs.

    Attributes:
        name, folder: of the file that holds it.
        working_folder, saved_in: where its paths started and where it was written, at that time.
        files: after :meth:`values`, the inputs that it still names, by where they are now.
        replaced: and the keys that were given beside it.
    """

    name: str
    folder: Path
    format: str
    config: dict[str, Any]
    inputs: list[str] = []
    input_files: list[_File] = []
    working_folder: str | None = None
    saved_in: str | None = None
    files: dict[str, _File] = {}
    replaced: set[str] = set()

    @property
    def job(self) -> str:
        """The folder of that job's configs."""
        if self.format != "ncma-result":
            return "access" if self.format == "ncma-access" else "training"
        keys = {"link": "simulations", "repeats": "evaluations"}
        return next((job for key, job in keys.items() if key in self.config), "decodings")

    def check_job(self, folder: str) -> None:
        if self.job != folder:
            raise InputError(f"it is from ncma {_COMMANDS[self.job]}; give it to that command")

    def values(self, defaults: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
        """The settings that ``changes`` leave, with each path leading to where its file is now.

        Defaults are left out, since some keys mean more when they are given.
        """
        self.replaced = set(changes)
        if "receiver" in changes and self.job != "training":
            self.replaced |= self._outdated(changes)
        values, held = {}, _by_what_names_them(self.input_files)
        for key, value in self.config.items():
            usual = key != "scheme" and key in defaults and value in (None, defaults[key])
            if key not in self.replaced and not usual:
                moved = functools.partial(self._moved, held[key == "recordings"])
                values[key] = with_paths(value, moved, key=key)
        if gone := [path for path in self.files if not os.path.exists(path)]:
            more = f" and {len(gone) - 1:,} more are" if len(gone) > 1 else " is"
            raise InputError(
                f"its {self.files[gone[0]].role} {gone[0]}{more} gone; put back what is missing, "
                "or name the files beside the config"
            )
        return values

    def _outdated(self, changes: dict[str, Any]) -> set[str]:
        """The keys that serve only receivers which are gone. No flag could unset them."""
        weights, receiver = self.config.get("weights"), changes["receiver"]
        models = [*weights] if isinstance(weights, dict) else []
        learned = any(name in str(receiver) for name in ["learned", "untrained", *models])
        keys = set() if learned else {"weights", "model"}
        names = [*(receiver if isinstance(receiver, Mapping) else listed(receiver))]
        names += models * learned
        named = all(isinstance(name, str) for name in names) and not self.config.get("systems")
        compared = self.config.get("baseline") in names and len(names) > 1
        if named and not compared and not changes.keys() & {"baseline", "weights"}:
            keys |= {"baseline", "at_throughput", "at_per"}
            keys |= {"plot"} if self.config.get("plot") == "difference" else set()
        return keys

    def _moved(self, held: dict[str, list[_File]], text: str) -> str:
        """A path that still leads to its file stays as it was spelt."""
        start = Path(self.working_folder or self.folder)
        before = Path(os.path.abspath(start / text))
        own = held.get(str(before)) or held.get(_stem(str(before)), [])
        places = [place for place in self._places(before, start) if exists(place)]

        def there(each: _File, place: Path) -> str:
            return os.path.abspath(place / os.path.relpath(each.path, before))

        filled = (p for p in places if not own or any(os.path.exists(there(f, p)) for f in own))
        now = next(filled, before)
        self.files |= {there(each, now): each for each in own}
        return text if not places or os.path.abspath(text) == str(now) else str(now)

    def _places(self, path: Path, start: Path) -> list[Path]:
        """Where a file may be now: as far from the result as it was, or where it was, or near."""
        moves = [(Path(self.saved_in), self.folder)] if self.saved_in else []
        moves += [(start, each) for each in (start, self.folder, Path(), *self.folder.parents)]
        places = [new / os.path.relpath(path, old) for old, new in moves]
        if not self.saved_in and not path.is_relative_to(start):
            # A training's files lie in a folder of their own, beside its inputs.
            for home in self.folder, *[self.folder.parent] * (self.job == "training"):
                places += [home.joinpath(*path.parts[n:]) for n in range(1, len(path.parts))]
        return [Path(os.path.abspath(place)) for place in places]


def _by_what_names_them(files: list[_File]) -> list[dict[str, list[_File]]]:
    """Under each path that stands for them: in other keys, and in ``recordings``."""
    others, recordings = defaultdict(list), defaultdict(list)
    for file in files:
        folders = [*map(str, Path(file.path).parents)]
        for name in file.path, *folders[:1] * (file.role == "weights"):
            others[name].append(file)
        for name in (_stem(file.path), *folders) if file.role not in ("weights", "channel") else ():
            recordings[name].append(file)
    return [others, recordings]


def _stem(path: str) -> str:
    """What a recording shares with the files beside it."""
    return re.sub(r"\.(truth\.npy|bits\.npy|layout\.yaml|[\w-]+)$", "", path)


def stored_config(source: Any) -> StoredConfig | None:
    """Of a result, its JSON file or a file of weights; None for anything else."""
    if isinstance(source, pydantic.BaseModel):
        name, folder, found = "the result", Path.cwd(), source.model_dump(mode="json")
    elif isinstance(source, (str, os.PathLike)) and os.path.isfile(source):
        name, folder, found = str(source), Path(os.path.abspath(source)).parent, _read(Path(source))
    else:
        return None
    if not isinstance(found, dict) or found.get("format") not in _FORMATS:
        return None
    if (version := found.get("format_version")) not in (1, "1"):
        remedy = "upgrade ncma-torch" if str(version).isdecimal() else "set it to that"
        raise InputError(
            f"{name} has format_version {version!r:.40}, and only 1 is known; {remedy}"
        )
    holder: Any = found.get("training") if found["format"] == "ncma-weights" else found
    try:
        kept = "format", "inputs", "input_files", "working_folder", "saved_in"
        values = {key: found[key] for key in kept if key in found}
        stored = StoredConfig(name=name, folder=folder, config=respelt(holder["config"]), **values)
        if stored.job == "evaluations" and "recordings" not in stored.config:
            stored.config |= _as_released(found["points"])
    except (KeyError, TypeError, pydantic.ValidationError):
        raise InputError(f"{name} holds no whole config; give a result or a YAML file") from None
    return stored


def _as_released(points: list[dict[str, Any]]) -> dict[str, Any]:
    """Up to version 0.3 only the points named the recordings, and all got the same noise."""
    names = dict.fromkeys(str(point["recording"]) for point in points)
    files = [re.sub(r"(?<=\.sigmf) \(.*\)$", "", f) for name in names for f in name.split(" + ")]
    return {"recordings": files, "shared_noise": True}


def _read(path: Path) -> Any:
    """None for what may be YAML, or cannot be opened."""
    if path.suffix == ".safetensors":
        return read_tensors(path)[1]
    data = b""
    with contextlib.suppress(OSError), path.open("rb") as file:
        head = file.read(256)
        if path.suffix == ".json" or head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
            data = head + file.read(MAX_BYTES)
    text = data.decode(json.detect_encoding(data), "replace")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if not re.search(r'"format"\s*:\s*"ncma-', text):
            return None
        raise InputError(
            f"{path} is a result, but not valid JSON: {error}. Look there for a stray comma, a "
            "comment or a missing end"
        ) from None
