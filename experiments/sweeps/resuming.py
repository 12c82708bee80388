"""Whether a stored result is of the same sweep, so that its points can be kept."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.results import InputFile, Result, summarised
from ncma_torch.experiments.files import changed_input
from ncma_torch.experiments.settings.codes import respelt
from ncma_torch.experiments.settings.comparing import SHOWING
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig


def resumed(fresh: Result, path: Path) -> tuple[Result, bool]:
    """What ``path`` holds of the sweep that ``fresh`` begins, and whether it is shown otherwise."""
    config, remedy = fresh.config, "choose another name, or give --overwrite"
    try:
        earlier = Result.model_validate(respelt(Result.load(path).model_dump()))
    except InputError:
        raise InputError(f"{path} is not this sweep; {remedy}") from None
    drawn = {key: earlier.config.get(key) for key in SHOWING}
    # The hash is of the keys that there were then, in their order.
    later = _changed({k: v for k, v in config.items() if k in earlier.config}, config)
    then = {key: (config | drawn).get(key) for key in earlier.config}
    as_left = earlier.left_as == _digest(then) and not later
    changed = [] if as_left else _changed(earlier.config, config)
    if changed := [key for key in changed if not _only_moved(key, earlier, fresh)]:
        raise InputError(f"{path} is not this sweep: its {changed[0]} differs; {remedy}")
    if change := _changed_input(earlier, fresh):
        raise InputError(f"{path} is not this sweep: {change}; {remedy}")
    if not earlier.complete:
        earlier = earlier.model_copy(
            update={"input_files": fresh.input_files, "working_folder": fresh.working_folder}
        )
    if redrawn := {key: config[key] for key in SHOWING if config[key] != drawn[key]}:
        left = _digest(then | redrawn) if as_left else earlier.left_as
        earlier = earlier.model_copy(update={"config": earlier.config | redrawn, "left_as": left})
        earlier = summarised(earlier) if earlier.complete else earlier
    return earlier, bool(redrawn)


def left_as(before: dict[str, Any], now: dict[str, Any]) -> str | None:
    """A hash of the config, if running has changed an object in it."""
    return _digest({key: now.get(key) for key in before}) if _changed(before, now) else None


def _changed(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    before = SimulationConfig.load().described() | before  # Later keys have their defaults.
    if before["code"] is None and now["code"] == "conv" and before["scheme"][0] != "<":
        del before["code"]  # It was the default then, and is spelt out now.
    return [key for key in before if key not in SHOWING and before[key] != now.get(key)]


def _only_moved(key: str, earlier: Result, fresh: Result) -> bool:
    """Whether a setting names the same files by other paths, as from another folder."""
    if fresh.config["systems"] or fresh.config["cases"]:  # Curves may be called after paths.
        return False
    return _files(earlier) == _files(fresh) and any(f.role == key for f in fresh.input_files)


def _files(result: Result) -> list[tuple[str, str, str]]:
    return [(file.role, file.name, file.sha256) for file in result.input_files]


def _changed_input(earlier: Result, fresh: Result) -> str | None:
    hashes = [each for each in earlier.inputs if "=" not in each]
    now = [each for each in fresh.inputs if "=" not in each]
    # They are in the order of their paths, and only the files' names tell an exchange from a move.
    if hashes != now and not (earlier.input_files and _files(earlier) == _files(fresh)):
        files = [each for each in fresh.input_files if each.sha256 not in hashes]
        return f"its input file {', '.join(map(_shown, files or fresh.input_files))} differs"
    before, code = (
        dict(each.rsplit("=", 1) for each in result.inputs if "=" in each)
        for result in (earlier, fresh)
    )
    return changed_input(before, code) if before else None  # Version 0.1.0 kept no hash of code.


def _shown(file: InputFile) -> str:
    return file.path.removeprefix(os.getcwd() + os.sep)


def _digest(config: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(config).encode()).hexdigest()
