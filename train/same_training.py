"""Whether a checkpoint is of the same training, so that it can go on."""

from pathlib import Path
from typing import Any

from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.same_run import CODE, Comparison, Hashes
from ncma_torch.experiments.settings.weights import MODEL_FILE
from ncma_torch.experiments.sources.provenance import as_shipped_now
from ncma_torch.train.checkpoints import Saved
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.course import Course
from ncma_torch.train.inputs import LATER

_REMEDY = "choose another --output, or give --overwrite"


def has_settings(checkpoint: Path, config: TrainingConfig) -> bool:
    """Whether the file holds a training with these."""
    try:
        saved = Saved.read(checkpoint)
        config = config.with_plain_defaults() if Course.of(saved.state).plain_defaults else config
        check_config(saved, config.model_dump(mode="json", exclude={"device"}))
    except InputError:
        return False
    return True


def check_config(saved: Saved, config: dict[str, Any]) -> Comparison:
    """The steps may rise, and the schedule may change with them."""
    before, steps = saved.config, saved.config["steps"]
    if config.get("code") != "conv":  # That of a checkpoint that names none.
        before = {"code": None} | before
    free = ("steps", "schedule") if config["steps"] > steps else ("steps",)
    compared = {key: before[key] for key in config if key in before and key not in free}
    comparison = Comparison(hashed=saved.inputs is not None)
    if key := comparison.setting(compared, config):
        own = saved.path.with_name(MODEL_FILE)
        raise InputError(
            f"{saved.path} is from a training with another {key}{comparison.detail}; {_REMEDY}"
            + f". To go on with its own settings, give {own} as the config" * own.is_file()
        )
    if config["steps"] < steps:
        raise InputError(
            f"{saved.path} is from a training of {steps:,} steps, which cannot be lowered to "
            f"{config['steps']:,}; give --steps {steps} or more, {_REMEDY}"
        )
    return comparison


def check_inputs(saved: Saved, inputs: dict[str, str], comparison: Comparison) -> list[str]:
    """With what :func:`check_config` returned. The notes say what could not be checked."""
    before, change = saved.inputs or {}, None
    old, new = _files(before), _files(inputs)
    later = [f"{k} has changed" for k in LATER if k in before and before[k] != inputs.get(k)]
    if saved.inputs is None and new:
        comparison.cannot_check("an input file", "version 0.1 stored no hashes of them")
    elif later and sorted(dict(old).values()) == sorted(dict(new).values()):
        change = later[0]
    else:
        change = comparison.files(old, new)
    code = ({k: v for k, v in each.items() if k.startswith(CODE)} for each in (before, inputs))
    if change := change or comparison.code(*code):
        raise InputError(f"{saved.path} is from another training: {change}; {_REMEDY}")
    return comparison.notes()


def _files(inputs: dict[str, str]) -> Hashes:
    """A checkpoint replaces the starting weights, so those that ship may have been trained anew."""
    files = (name for name in inputs if not name.startswith((CODE, *LATER)))
    return [(name, as_shipped_now(inputs[name])) for name in files]
