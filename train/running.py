"""A whole training, from its config to its files."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import lightning
import torch

from ncma_torch.errors import WriteError
from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.ranks import joined_for_good, launched_as, watching_ranks
from ncma_torch.experiments.settings import weights
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.devices import open_device
from ncma_torch.experiments.settings.held_state import as_outputs
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.receivers.iterative import IterativeReceiver
from ncma_torch.train.board import Board
from ncma_torch.train.callbacks import checked_callbacks
from ncma_torch.train.checkpoints import BEST_FILE, CHECKPOINT_FILE, SafeCheckpoints, Saved
from ncma_torch.train.choices import spans_the_steps
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.course import Course, Measures
from ncma_torch.train.data import SlotData
from ncma_torch.train.fitting import fit, make_trainer, quiet
from ncma_torch.train.generators import kept_generators, seed_generators
from ncma_torch.train.guard import Guard
from ncma_torch.train.inputs import Inputs
from ncma_torch.train.keeper import Keeper
from ncma_torch.train.lightning_internals import as_rank
from ncma_torch.train.lineage import lineage
from ncma_torch.train.module import DemapperModule
from ncma_torch.train.result import Training
from ncma_torch.train.same_training import check_config, check_inputs, has_settings
from ncma_torch.train.start import starting_model


def train(
    config: PathName | None = None,
    *,
    output: PathName,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
    on_validation: Callable[[Measures], object] | None = None,
    callbacks: lightning.Callback | Sequence[lightning.Callback] | None = None,
    **settings: Any,
) -> Training:
    """Train a demapper. If `output` holds a checkpoint of the same training, it resumes.

    With more `steps` than before it goes on, from a new warm-up of the learning rate.
    Under `torchrun` the ranks train together, each on batches of its own. Ctrl-C saves the
    current step, and then raises `KeyboardInterrupt`.

    Args:
        config: a YAML file, or the name of a shipped one.
        output: a folder for the weights, the checkpoint and TensorBoard's logs.
        overwrite: start afresh, and replace what an earlier training left there.
        progress: True for a bar, or a function that is called with the work done and its total.
        on_validation: called with each validation's measures.
        callbacks: Lightning's. `monitor` takes `val_loss`, or a validation's name in TensorBoard.
        **settings: keys of the config, which go on top of the file's: `model`, `simulation` or
            `recordings` for the slots, `weights` to start from, `steps`, `batch`, `learning_rate`,
            `seed` and `device`. `docs/learning.md` has the rest. `model`, `scheme`, `channel`,
            `impairments` and `layout` may be objects, `recordings` and `validation` may hold
            `SlotDataset`s, and `loss`, `optimizer` and `schedule` may be callables. A `model`
            stays as it is: the result holds a trained copy.

    Returns:
        The trained demapper, its files and its validations.

    Examples:
        >>> from ncma_torch.train import train
        >>> brief = dict(steps=1, batch=1, validation_batches=1, seed=0)
        >>> done = train(output="run", model="symbol", **brief)
        >>> type(done.demapper).__name__, done.weights.name
        ('SymbolDemapper', 'model.safetensors')
    """
    if isinstance(settings.get("model"), IterativeReceiver):
        settings = {"receiver": "learned-iterative"} | settings
    files = [Path(output, name) for name in (CHECKPOINT_FILE, weights.MODEL_FILE, BEST_FILE)]
    chosen = TrainingConfig.load_resuming(
        config, settings, lambda each: overwrite or has_settings(files[0], each)
    )
    callbacks, device = checked_callbacks(callbacks), open_device(chosen.device)
    claim = Claim(files, overwrite, resume=files[0])
    ranks = joined_for_good("nccl" if device.type == "cuda" else "gloo")
    with as_outputs(files), ranks.holding([[claim]]):
        return _train(chosen, device, claim, callbacks, progress, on_validation)


def _train(
    chosen: TrainingConfig,
    device: torch.device,
    claim: Claim,
    callbacks: Sequence[lightning.Callback],
    progress: Progress | bool | None,
    on_validation: Callable[[Measures], object] | None,
) -> Training:
    checkpoint, overwrite = claim.paths[0], claim.overwrite
    folder = checkpoint.parent
    saved = Saved.read(checkpoint) if checkpoint.is_file() and not overwrite else None
    course = Course.of(saved.state) if saved else Course.new()
    chosen = chosen.with_plain_defaults() if course.plain_defaults else chosen
    described = chosen.model_dump(mode="json", exclude={"device"})
    made, steps, anew = 0, chosen.steps, False
    if saved is not None:
        comparison = check_config(saved, described)
        made = saved.state["global_step"]
        if steps > saved.config["steps"]:
            changed = described["schedule"] != saved.config["schedule"]
            anew = changed or spans_the_steps(chosen.schedule)
            course.began = made if anew else course.began
        elif course.stopped is not None and callbacks:
            steps = made
    files = Inputs(chosen, folder, saved.inputs if saved else None)
    data = SlotData(chosen, device, files.ordered)
    inputs = files.hashes(data.sides)
    unchecked = check_inputs(saved, inputs, comparison) if saved else []
    course.unchecked += unchecked
    record, leaks = lineage(chosen, data.sides)
    for note in leaks + unchecked if launched_as().rank == 0 else ():
        warnings.warn(note, stacklevel=3)
    course.data_notes = data.sides.notes + leaks
    with kept_generators(device), quiet(), as_rank(launched_as().rank):
        seed_generators(chosen.seed, device)
        demapper, description = starting_model(chosen, data)
        description.training = {"config": described | {"device": chosen.device}, "inputs": inputs}
        description.training |= record
        module = DemapperModule(demapper, data, chosen, course.began, anew)
        shown = reporter(progress, "Training")
        keeper = Keeper(claim, module, description, course, shown, on_validation)
        trainer = make_trainer(
            chosen,
            device,
            steps,
            SafeCheckpoints(claim, described, inputs, keeper.write_weights),
            Board(folder, described, made, overwrite),
            [Guard(course, chosen.steps), *callbacks, keeper],
        )
        try:
            with watching_ranks():
                fit(trainer, data, keeper, str(checkpoint) if saved else None)
        except (KeyboardInterrupt, WriteError) as error:
            if keeper.saved:
                error.add_note(
                    f"Step {keeper.saved:,} of {chosen.steps:,} is saved in "
                    f"{claim.where(checkpoint)}. To resume, run the same command again"
                    f"{' without --overwrite' * overwrite}."
                )
            raise
    weights.remember(demapper, description.training)
    return Training._of(demapper, description.model, folder, chosen.receiver, course)
