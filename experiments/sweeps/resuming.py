"""Whether a stored result is of the same sweep, so that its points can be kept."""

import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.results import Point, Result, summarised
from ncma_torch.experiments.settings.codes import respelt
from ncma_torch.experiments.settings.comparing import SHOWING
from ncma_torch.experiments.settings.parts import DESCRIPTION
from ncma_torch.experiments.settings.same_run import Comparison, values_in
from ncma_torch.experiments.settings.weights import MODEL_FILE
from ncma_torch.experiments.sources.provenance import as_shipped_now, stored_code
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig, title_of


def resumed(fresh: Result, path: Path) -> tuple[Result, bool]:
    """What ``path`` holds of the sweep that ``fresh`` begins, and whether it is shown otherwise.

    If so, or if it is unfinished, it takes the paths and the names of ``fresh``.
    """
    config, comparison = fresh.config, Comparison()
    remedy = "choose another name, or give --overwrite"
    if (earlier := _read(path)) is None:
        raise InputError(f"{path} is not this sweep; {remedy}")
    if earlier.left_as == _digest(config):  # The very objects that made it, as it left them.
        config = _with_objects_of(earlier.config, config)
    if change := _change(earlier, fresh, config, comparison):
        raise InputError(f"{path} is not this sweep: {change}; {remedy}")
    notes = [note for note in comparison.notes() if note not in earlier.notes]
    for note in notes:
        warnings.warn(note, stacklevel=2)
    earlier = earlier.model_copy(update={"notes": [*earlier.notes, *notes]})
    redrawn = any(earlier.config.get(key) != config[key] for key in SHOWING)
    if earlier.complete and not redrawn:
        return earlier, False
    systems, cases = (
        dict(zip(map(title_of, earlier.config[key]), map(title_of, fresh.config[key]), strict=True))
        for key in ("systems", "cases")
    )
    points = [_renamed(point, systems, cases, comparison.names) for point in earlier.points]
    inputs = {key: getattr(fresh, key) for key in ("inputs", "input_files", "working_folder")}
    earlier = earlier.model_copy(update=inputs | {"config": config, "points": points})
    return summarised(earlier) if earlier.complete else earlier, redrawn


def has_settings(path: Path, config: SimulationConfig) -> bool:
    """Whether ``path`` holds a sweep with these."""
    earlier = _read(path)
    return earlier is not None and not _changed_key(earlier, config.described(), Comparison())


def left_as(before: dict[str, Any], now: dict[str, Any]) -> str | None:
    """A hash of the objects in the config, if running has changed one."""
    return _digest(now) if _digest(before) != _digest(now) else None


def _read(path: Path) -> Result | None:
    try:
        return Result.model_validate(respelt(Result.load(path).model_dump()))
    except InputError:
        return None


def _change(
    earlier: Result, fresh: Result, config: dict[str, Any], comparison: Comparison
) -> str | None:
    if key := _changed_key(earlier, config, comparison):
        hint = "" if earlier.complete else " (to keep its settings, give that file as the config)"
        return f"its {key} differs{comparison.detail or hint}"
    code = stored_code(earlier.inputs), stored_code(fresh.inputs)
    return _changed_file(earlier, fresh, comparison) or comparison.code(*code)


def _changed_key(earlier: Result, config: dict[str, Any], comparison: Comparison) -> str | None:
    before = SimulationConfig.load().described() | earlier.config  # Later keys have defaults.
    if before["code"] is None and config["code"] == "conv" and before["scheme"][0] != "<":
        del before["code"]  # It was the default then, and is spelt out now.
    return comparison.setting({k: v for k, v in before.items() if k not in SHOWING}, config)


def _changed_file(earlier: Result, fresh: Result, comparison: Comparison) -> str | None:
    """The stored hashes are in the order of the paths that the files had then."""
    files, named = {file.path: file for file in fresh.input_files}, {}
    for old, new in comparison.paths.items():
        there = os.path.abspath(Path(new, MODEL_FILE) if os.path.isdir(new) else new)
        if there in files:
            named[Path(old, "" if old.endswith(".safetensors") else MODEL_FILE)] = files[there]
    now = [named[old] for old in sorted(named)]
    # No setting gives the path of what ships, so its place among the others is not known.
    shipped = {file.sha256: file for file in files.values() if file not in now}
    before: list[str] = []
    for value in (each for each in earlier.inputs if "=" not in each):
        due = [file.sha256 for file in now[len(before) :][:1]]
        if value in due or not (file := shipped.pop(as_shipped_now(value), None)):
            before.append(value)
        elif file.sha256 != value:
            comparison.remarks.append(
                f"The shipped model {Path(file.path).stem} has been trained anew since ncma-torch "
                f"{earlier.version} made the first {len(earlier.points)} point(s) with it. Give "
                "--overwrite to simulate all points with the new one."
            )
    now += shipped.values()
    here, unnamed = os.getcwd() + os.sep, "" if len(before) == len(now) else "an input file"
    names = (f"its {file.role} file {file.path.removeprefix(here)}" for file in now)
    return comparison.files(
        [(unnamed, value) for value in before],
        [(name, file.sha256) for name, file in zip(names, now, strict=True)],
    )


def _renamed(
    point: Point, systems: dict[str, str], cases: dict[str, str], models: dict[str, str]
) -> Point:
    """Curves and panels without a title are called after their settings, paths included."""
    titles = (each for each in systems if f"{point.system}, ".startswith(f"{each}, "))
    title = max(titles, key=len, default="")
    model, bracket, kind = point.system.removeprefix(title).removeprefix(", ").partition(" (")
    parts = systems.get(title), models.get(model, model) + bracket + kind
    names = {"system": ", ".join(filter(None, parts)), "case": cases.get(point.case or "") or None}
    return point.model_copy(update=names)


def _objects(config: dict[str, Any]) -> list[str]:
    """The descriptions of objects in a config."""
    return [
        each for each in values_in(config) if isinstance(each, str) and DESCRIPTION.fullmatch(each)
    ]


def _with_objects_of(other: dict[str, Any], config: dict[str, Any]) -> dict[str, Any]:
    text = json.dumps(config)
    for own, theirs in zip(_objects(config), _objects(other), strict=False):
        text = text.replace(json.dumps(own), json.dumps(theirs))
    return dict(json.loads(text))


def _digest(config: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(_objects(config)).encode()).hexdigest()
