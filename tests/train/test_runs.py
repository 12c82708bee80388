"""Best weights, extending, loading, and the optimisers, schedules and callbacks of a user."""

import functools
import json
import shutil
from pathlib import Path

import pytest
import safetensors.torch
import torch
import yaml
from lightning.pytorch import callbacks
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.optim import lr_scheduler

import ncma_torch as nt
from ncma_torch.experiments import load_demapper
from ncma_torch.experiments.settings.tensor_files import read_tensors
from ncma_torch.train import Training, train
from support.small_training import SMALL, Scale, cut_at

FROZEN = Path(__file__).parents[1] / "frozen"
# The weight rises by 0.3 a step from 0.3, and so passes its best value of 1 near step 2.
OVERSHOOT = SMALL | {"loss": lambda llr, slots: -llr.abs().mean(), "best_by": "mutual_information"}
OVERSHOOT |= {"learning_rate": 0.3, "schedule": "constant", "steps": 6}
WORSENING = SMALL | {"optimizer": "adam,maximize=true", "schedule": "constant", "steps": 12}


def weight(path):
    return float(load_demapper("sr-ncma", path, Scale()).w.detach())


def curves(folder):
    # The files are read by name. Within one second, that of writer 10 would come before 9's.
    for path in [*folder.glob("tensorboard/events.*")]:
        path.rename(path.with_suffix(f".{path.suffix[1:]:0>6}"))
    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    tags = events.Tags()["scalars"]
    return {tag: [(each.step, each.value) for each in events.Scalars(tag)] for tag in tags}


def test_the_best_weights_are_kept_across_resuming(tmp_path):
    with pytest.raises(RuntimeError, match="power cut"):
        train(output=tmp_path, progress=cut_at(3), **OVERSHOOT)
    assert "2 of its 6 steps" in Training.load(tmp_path).notes[-2]
    (tmp_path / "best.safetensors").unlink()  # As if the cut came just after the checkpoint.
    done = train(output=tmp_path, **OVERSHOOT)
    assert done.best_step == 2 and "the best is step 2" in repr(done)
    assert (weight(done.best), weight(tmp_path)) == pytest.approx((0.9, 2.1), abs=0.01)
    assert done.plot("throughput").axes[0].lines
    loaded = Training.load(tmp_path, Scale())
    assert loaded.demapper.w == done.demapper.w and Training.load(tmp_path).demapper is None
    for key in "history", "notes", "best", "best_step", "weights", "model":
        assert getattr(loaded, key) == getattr(done, key)


def test_a_finished_run_is_extended_and_tensorboard_follows(tmp_path):
    first, steps = train(output=tmp_path, **SMALL), []
    before = first.weights.stat().st_mtime_ns
    train(output=tmp_path, progress=lambda done, _: steps.append(done), **SMALL)
    assert not steps and first.weights.stat().st_mtime_ns == before
    longer = SMALL | {"steps": 7}
    shutil.copytree(tmp_path, cut := tmp_path / "cut")
    with pytest.raises(RuntimeError, match="power cut"):
        train(output=cut, progress=cut_at(7), **longer)
    done = train(output=tmp_path, **longer)
    assert done.history[:2] == first.history and train(output=cut, **longer).history == done.history
    assert (done.demapper.w - first.demapper.w).item() == pytest.approx(
        0.01 * (1 + 0.75 + 0.25), 0.05
    )
    shown = curves(cut)
    assert {"gradient_norm", "slots_per_second", "validation_throughput/learned"} < shown.keys()
    assert all([step for step, _ in curve] == [2, 4, 6, 7] for curve in shown.values()), shown
    assert [rate for _, rate in shown["learning_rate"][2:]] == pytest.approx([0.0075, 0.0025])
    assert yaml.safe_load((cut / "tensorboard/hparams.yaml").read_text())["steps"] == 7
    with pytest.raises(nt.InputError, match="7 steps, which cannot be lowered to 4"):
        train(output=tmp_path, **SMALL)
    with pytest.raises(nt.InputError, match="another optimizer"):
        train(output=tmp_path, **longer | {"steps": 9, "optimizer": "sgd"})


def test_a_released_run_loads_and_is_extended_with_its_own_defaults(ncma, tmp_path):
    shutil.copy(FROZEN / "checkpoint-1.safetensors", tmp_path / "checkpoint.safetensors")
    old = Training.load(tmp_path)
    assert [row["step"] for row in old.history] == [2] and old.best is None
    flags = "train", FROZEN / "training-1.yaml", "-o", tmp_path
    table = ncma(*flags, "--steps", 5)
    assert "validated best, at step" in table.out and "up to step 2 are an earlier" in table.err
    printed = json.loads(ncma(*flags, "--steps", 6, "--json").out)
    assert [row["step"] for row in printed["history"]] == [2, 4, 5, 6]
    assert printed["history"][0] == old.history[0] and Path(printed["best"]).is_file()
    assert isinstance(Training.load(tmp_path).demapper, nt.SymbolDemapper)
    with pytest.raises(nt.InputError, match="holds no checkpoint"):
        Training.load(tmp_path / "tensorboard")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"format_version": 2}, "format_version 2; upgrade"),
        ({"format": "ncma-weights"}, "no whole checkpoint"),
        ({"state": {"dict": []}}, "no whole checkpoint"),
        ({"state": {"tensor": "lost"}}, "no whole checkpoint"),
        ({"config": {"steps": "4"}}, "no whole checkpoint"),
    ],
)
def test_a_damaged_or_later_checkpoint_gets_one_error(change, said, tmp_path):
    tensors, stored = read_tensors(FROZEN / "checkpoint-1.safetensors")
    metadata = {"ncma": json.dumps(stored | change)}
    safetensors.torch.save_file(tensors, tmp_path / "checkpoint.safetensors", metadata)
    for job in Training.load, lambda folder: train(FROZEN / "training-1.yaml", output=folder):
        with pytest.raises(nt.InputError, match=said):
            job(tmp_path)


@pytest.mark.parametrize(
    ("settings", "rates"),
    [
        ({"schedule": "plateau,patience=0,factor=0.5"}, [0.01, 0.01, 0.005]),
        (
            {
                "optimizer": functools.partial(torch.optim.SGD, momentum=0.9),
                "schedule": lambda optimizer: lr_scheduler.MultiStepLR(optimizer, [3]),
            },
            [0.01, 0.001, 0.001],
        ),
        (
            {
                "optimizer": {"name": "adamw", "betas": [0.5, 0.9]},
                "schedule": {"name": "step", "step_size": 4, "gamma": 0.5},
            },
            [0.01, 0.01, 0.005],
        ),
    ],
)
def test_optimisers_and_schedules_resume(settings, rates, tmp_path):
    settings = WORSENING | settings | {"steps": 6}
    whole = train(output=tmp_path / "a", **settings)
    with pytest.raises(RuntimeError, match="power cut"):
        train(output=tmp_path / "b", progress=cut_at(5), **settings)
    assert train(output=tmp_path / "b", **settings).history == whole.history
    assert [rate for _, rate in curves(tmp_path / "b")["learning_rate"]] == pytest.approx(rates)


@pytest.mark.parametrize(("clip", "moved"), [(0.001, 0.001), (0, 2)])
def test_gradients_are_clipped_as_told(clip, moved, tmp_path):
    settings = {"optimizer": "sgd", "learning_rate": 1, "steps": 1, "gradient_clip": clip}
    settings["loss"] = lambda llr, slots: -2 * 0.3 * llr.abs().mean() / llr.abs().mean().detach()
    done = train(output=tmp_path, **SMALL | settings)
    assert float(done.demapper.w.detach()) == pytest.approx(0.3 + moved, 1e-4)
    assert curves(tmp_path)["gradient_norm"] == [(1, pytest.approx(2, 1e-4))]


def test_lightnings_callbacks_work_and_resume(tmp_path):
    def run(**more):
        given = [
            callbacks.EarlyStopping("val_loss", patience=2),
            callbacks.ModelCheckpoint(tmp_path / "top", monitor="validation_loss/learned"),
            callbacks.LearningRateMonitor("step"),
        ]
        return train(output=tmp_path, callbacks=given, **WORSENING | more), given

    with pytest.raises(RuntimeError, match="power cut"):
        run(progress=cut_at(5))
    done, given = run()
    assert [row["step"] for row in done.history] == [2, 4, 6] and "at step 6" in done.notes[-1]
    assert weight(given[1].best_model_path) == weight(done.best) != weight(done.weights)
    assert "lr-Adam" in curves(tmp_path)
    assert run(progress=cut_at(7))[0].history == done.history
    assert train(output=tmp_path, **WORSENING).history[-1]["step"] == 12


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"optimizer": "adamm"}, "did you mean 'adam"),
        ({"optimizer": "sgd,momentun=1"}, "did you mean 'momentum'"),
        ({"optimizer": "sgd,momentum=-1"}, "optimizer sgd,momentum=-1 cannot be made"),
        ({"optimizer": torch.optim.SGD(Scale().parameters())}, "got a SGD"),
        ({"schedule": "step"}, "step_size"),
        ({"schedule": lambda optimizer: None}, "must return an LRScheduler"),
        ({"loss": lambda llr, slots: llr}, "one real number"),
        ({"loss": torch.nn.MSELoss()}, "MSELoss cannot take"),
        ({"loss": torch.nn.functional.mse_loss}, "mse_loss cannot take"),
        ({"schedule": functools.partial(lr_scheduler.OneCycleLR, max_lr=1)}, "<OneCycleLR #"),
        ({"recordings": torch.utils.data.DataLoader([0])}, "got a DataLoader"),
        ({"callbacks": [print]}, "lightning.Callback"),
        ({"callbacks": callbacks.EarlyStopping("valid_loss")}, "did you mean 'val_loss'"),
        ({"callbacks": callbacks.StochasticWeightAveraging(0.1)}, "StochasticWeightAveraging"),
    ],
)
def test_bad_choices_are_refused_by_name(settings, said, tmp_path):
    with pytest.raises(nt.InputError, match=said):
        train(output=tmp_path, **SMALL | settings)
