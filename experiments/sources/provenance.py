"""The files that a job reads, with their hashes, and whether they are an earlier result's."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ncma_torch.experiments.counting.results import InputFile
from ncma_torch.experiments.files import digest
from ncma_torch.experiments.settings.models import own_code
from ncma_torch.experiments.settings.named_models import by_name
from ncma_torch.experiments.settings.same_run import Comparison
from ncma_torch.experiments.settings.stored_configs import StoredConfig
from ncma_torch.experiments.settings.systems import System
from ncma_torch.experiments.settings.weights import weights_path
from ncma_torch.experiments.sources.repeated import joined_notes

Named = tuple[str, str, Path]  # A file's role, name and path.
_NAMING_FILES = {
    "recordings",
    "receiver",
    "weights",
    "bits",
    "layout",
    "channel",
    "systems",
    "cases",
}
# The hashes of the models that shipped up to version 0.2.
_EARLIER_MODELS = {
    "8f8c8000b83a10153d5199fdab606f41aeb5647f5b82f00f75a5606e26adf776": "learned",
    "4aa516c9e15e7043c94e0a910f71d585f0fa4d2e30df78d06a0085f232614275": "learned-iterative",
}


def as_shipped_now(sha256: str) -> str:
    """For the hash of a model that shipped before, that of its successor. Others stay."""
    name = _EARLIER_MODELS.get(sha256)
    return sha256 if name is None else digest(weights_path(name))


def weights_of(systems: Iterable[System]) -> list[Named]:
    return [("weights", system.name, path) for system in systems for path in system.files]


def code_of(models: Iterable[object]) -> list[str]:
    """Of the user's own classes in these values of ``model``, as ``name=hash``."""
    found = own_code(each for model in models for each in by_name(model).values())
    return [f"{name}={value}" for name, value in found.items()]


def stored_code(inputs: Iterable[str]) -> dict[str, str]:
    """What :func:`code_of` put among a result's ``inputs``."""
    return dict(each.rsplit("=", 1) for each in inputs if "=" in each)


def input_files(files: Iterable[Named]) -> list[InputFile]:
    """Each file once, under the first name that it has."""
    found: dict[str, InputFile] = {}
    for role, name, file in files:
        if (path := os.path.abspath(file)) not in found:
            values = {"role": role, "name": name, "path": path, "sha256": digest(file)}
            found[path] = InputFile.model_validate(values)
    return [*found.values()]


def provenance(files: Sequence[InputFile]) -> dict[str, Any]:
    """As fields of a result."""
    return {"input_files": [*files], "working_folder": os.getcwd() if files else None}


def changed_inputs(
    stored: StoredConfig | None, files: Sequence[InputFile], code: Sequence[str]
) -> list[str]:
    """A note, and a warning, on each that is not as it was for the result that gave the config."""
    if stored is None:
        return []
    same_files = not stored.replaced & _NAMING_FILES and (stored.input_files or stored.inputs)
    known = {*stored.inputs, *(each.sha256 for each in stored.input_files)}
    # What ships moves with the package.
    shipped = {Path(f.path).name: f for f in stored.input_files if _ships(Path(f.path))}
    changed = []
    for file in files:
        path = Path(file.path)
        before = shipped.get(path.name) if _ships(path) else stored.files.get(file.path)
        if before.sha256 != file.sha256 if before else same_files and file.sha256 not in known:
            changed.append((file.path, f"The {file.role} file {file.path}"))
    for name, value in stored_code(code).items():
        if Comparison().code(stored_code(stored.inputs), {name: value}):
            changed.append((name, name[0].upper() + name[1:]))
    since = f"has changed since {stored.name} was made, so the counts may differ."
    notes = joined_notes([(name, [f"{what} {since}"]) for name, what in changed])
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return notes


def _ships(path: Path) -> bool:
    return path.parent.parent.name == "configs" and path.parent.name in ("models", "layouts")
