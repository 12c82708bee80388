"""A sweep or a training resumes wherever its files lie, and only if they hold the same."""

import json
import os
import shutil
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import yaml

import ncma_torch as nt
from ncma_torch.experiments import Result, SlotDataset, save_demapper, simulate, synthesize
from ncma_torch.experiments.settings import hashing, same_run
from ncma_torch.experiments.settings.layouts import layout_keys
from ncma_torch.experiments.settings.weights import weights_path
from ncma_torch.train import train
from support.own_parts import Clipped, Counted, Mixing
from support.small_training import Scale, cut_at

SR = nt.Scheme.named("sr-ncma")
SMALL = {"snr": "all=1", "slots": 24}
SWEEP = {"snr": "all=0,3", "slots": 4, "packet_bytes": 16}
TRAINING = {"steps": 4, "batch": 2, "validate_every": 2, "validation_batches": 1}
OWN = {"model": "support.small_training:Scale", "weights": "in/start.safetensors"}
LEARNED = [{"receiver": "learned", "weights": f"in/{name}.safetensors"} for name in "ab"]
SWEEPS = {
    "plain": LEARNED[0] | {"channel": "in/a.npz", "layout": "in/a.yaml"},
    "named": {"receiver": "learned", "weights": {"y": "in/a.safetensors", "x": "in/b.safetensors"}},
    "listed": {"receiver": "learned", "weights": "in/a.safetensors,in/b.safetensors,learned"},
    "like": {"receiver": "learned", "weights": "in/a-shipped.safetensors,in/b.safetensors,learned"},
    "nested": {"systems": [{"channel": "in/b.npz"}, {"channel": "in/b.npz"} | LEARNED[0]]},
    "curves": {"systems": LEARNED, "cases": [{"channel": "in/a.npz"}, {"channel": "in/b.npz"}]},
}
TRAININGS = {
    "simulated": {
        "simulation": [{"channel": "in/a.npz", "layout": "in/a.yaml"}, {"channel": "in/b.npz"}],
        "packet_bytes": 16,
    },
    "recorded": {"recordings": "in/takes", "validation": "in/held"},
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("in")
    for seed, name in enumerate("ab"):
        save_demapper(nt.SymbolDemapper(SR, seed=seed), SR, folder / f"{name}.safetensors")
        h = np.random.default_rng(seed).normal(size=(3, 2, 2))
        np.savez(folder / name, h=h, frequency_hz=[-9e6, 9e6], location=range(3))
        keys = layout_keys(nt.air_layout(16, prefix=16 + seed, users=3)) | {"scheme": "sr-ncma"}
        (folder / f"{name}.yaml").write_text(json.dumps(keys))
    for seed, name in enumerate(["takes/a", "takes/b", "held/c"]):
        synthesize([], folder / name, slots=4, snr="all=6", packet_bytes=16, seed=seed)
    for path in [*folder.glob("takes/a.*")]:  # Two recordings of one content.
        shutil.copy(path, path.with_name("copy" + path.name[1:]))
    shutil.copy(weights_path("learned"), folder / "a-shipped.safetensors")
    save_demapper(Scale(), SR, folder / "start.safetensors")
    return folder


@pytest.fixture
def project(inputs, tmp_path, monkeypatch):
    """Writes ``old/run.yaml`` beside its inputs."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(inputs, "old/in")
    return lambda config: Path("old/run.yaml").write_text(yaml.safe_dump(config, sort_keys=False))


def move(rename):
    """From ``old`` to ``new``. Each file ``a`` may become ``z``, which changes their order."""
    Path("old").rename("new")
    if rename:
        for path in [*Path("new/in").rglob("a.*")]:
            path.rename(path.with_name("z" + path.name[1:]))
        (config := Path("new/run.yaml")).write_text(config.read_text().replace("/a.", "/z."))


def exchange(first, second):
    data = Path(first).read_bytes()
    Path(first).write_bytes(Path(second).read_bytes())
    Path(second).write_bytes(data)


def leave_sweep(config, output, **settings):
    """With only its points at 0 dB, which are marked as having taken a day."""
    result = simulate(config, **settings)
    points = [p.model_copy(update={"seconds": 86400}) for p in result.points if not p.snr_db[0]]
    result.model_copy(update={"points": points, "complete": False}).save(output)


def leave_training(config, output, **settings):
    with pytest.raises(RuntimeError, match="power cut"):
        train(config, output=output, progress=cut_at(3), **settings)


def counts(result):
    return [(p.system, p.case, p.snr_db, p.packets, p.outcomes) for p in result.points]


@pytest.mark.parametrize("rename", [False, True])
@pytest.mark.parametrize("name", SWEEPS)
def test_a_moved_sweep_keeps_its_points_and_takes_the_new_paths(project, name, rename):
    project(SWEEP | SWEEPS[name])
    leave_sweep("old/run.yaml", "old/out")
    move(rename)
    resumed, whole = simulate("new/run.yaml", output="new/out"), simulate("new/run.yaml")
    assert (counts(resumed), resumed.config, resumed.notes) == (counts(whole), whole.config, [])
    assert all((p.seconds == 86400) == (not p.snr_db[0]) for p in resumed.points)
    Path("new").rename("newer")
    assert simulate("newer/run.yaml", output="newer/out") == resumed


@pytest.mark.parametrize(
    ("name", "end", "said"),
    [
        ("plain", "yaml", "its layout file new/in/a.yaml has changed"),
        ("named", "safetensors", "its weights file new/in/a.safetensors has changed"),
        ("listed", "safetensors", "its weights file new/in/a.safetensors has changed"),
        ("curves", "npz", "its channel file new/in/a.npz has changed"),
    ],
)
def test_a_moved_sweep_names_the_file_that_has_changed(project, name, end, said):
    project(SWEEP | SWEEPS[name])
    leave_sweep("old/run.yaml", "old/out")
    move(rename=False)
    exchange(f"new/in/a.{end}", f"new/in/b.{end}")
    before = Path("new/out.json").read_bytes()
    with pytest.raises(nt.InputError, match=said):
        simulate("new/run.yaml", output="new/out")
    assert Path("new/out.json").read_bytes() == before


def test_the_same_files_in_other_roles_are_another_sweep(project):
    def cases(names):
        return [{"channel": f"old/in/{c}.npz", "title": str(n)} for n, c in enumerate(names)]

    leave_sweep(None, "out", cases=cases("aba"), **SWEEP)
    refusals = {"abb": "its cases differs", "aaa": "its cases", "bab": "channel file old/in/b.npz"}
    for names, said in refusals.items():
        with pytest.raises(nt.InputError, match=said):
            simulate(cases=cases(names), output="out", **SWEEP)


@pytest.mark.parametrize("name", TRAININGS)
def test_a_moved_training_with_renamed_files_ends_as_if_never_stopped(project, name):
    project(TRAINING | OWN | TRAININGS[name])
    whole, steps = train("old/run.yaml", output="whole"), []
    leave_training("old/run.yaml", "old/out")
    move(rename=True)
    resumed = train("new/run.yaml", output="new/out", progress=lambda done, _: steps.append(done))
    assert (steps, resumed.history, resumed.notes) == ([3, 4], whole.history, whole.notes)


def test_a_moved_training_names_the_file_that_has_changed(project):
    def refused(said, **settings):
        with pytest.raises(nt.InputError, match=said):
            train("new/run.yaml", output="new/out", **settings)

    project(TRAINING | OWN | TRAININGS["recorded"] | TRAININGS["simulated"])
    leave_training("old/run.yaml", "old/out")
    move(rename=False)
    for end, said in ("npz", r"channel file \S+a.npz"), ("yaml", r"layout \S+a.yaml"):
        exchange(*(pair := (f"new/in/a.{end}", f"new/in/b.{end}")))
        refused(f"{said} has changed")
        exchange(*pair)
    save_demapper(Scale(1.0), SR, "other.safetensors")
    refused("weights other.safetensors has other contents than", weights="other.safetensors")
    for path in [*Path("new/in/takes").glob("b.*")]:
        shutil.move(path, "new/in/held")
    refused("the choice of validation recordings has changed")
    shutil.copytree("new/in/held", "new/in/takes/more")
    refused(r"the recording \S+more/c.sigmf-meta is new|the recording \S+held/\S+ is new")


def test_a_run_goes_on_with_its_own_settings_after_its_config_has_changed(project):
    project(TRAINING | OWN | {"packet_bytes": 16})
    leave_training("old/run.yaml", "run")
    leave_sweep(None, "sweep", **SWEEP)
    with pytest.raises(nt.InputError, match=r"another seed.*give run/model.safetensors as the"):
        train("old/run.yaml", output="run", seed=1)
    with pytest.raises(nt.InputError, match=r"its seed differs.*give that file as the config"):
        simulate(output="sweep", seed=1, **SWEEP)
    done = train("run/model.safetensors", output="run", model=OWN["model"])
    assert [row["step"] for row in done.history] == [2, 4]
    assert simulate("sweep.json", output="sweep").points[0].seconds == 86400


class Tabled(Scale):
    def __init__(self, table):
        super().__init__()
        self.table = table


def test_datasets_and_objects_that_hold_paths_move_too(project):
    def jobs(folder):
        table = Path(folder, "in/a.npz").absolute()
        data = SlotDataset(f"{folder}/in/takes", layout=f"{folder}/in/a.yaml")
        named = {"model": f"{__name__}:Tabled", "model_settings": {"table": str(table)}}
        yield TRAINING | {"model": Tabled(table), "recordings": data, "output": f"{folder}/one"}
        yield TRAINING | named | {"packet_bytes": 16, "output": f"{folder}/two"}

    project({})
    for settings in jobs("old"):
        leave_training(None, **settings)
    move(rename=False)
    assert [train(**settings).history[-1]["step"] for settings in jobs("new")] == [4, 4]
    exchange("new/in/a.npz", "new/in/b.npz")
    causes = "weights, values or files of Tabled", "a file in model_settings has changed"
    for settings, said in zip(jobs("new"), causes, strict=True):
        with pytest.raises(nt.InputError, match=said):
            train(**settings)


def test_two_classes_of_one_name_cannot_change_places(project, monkeypatch):
    class Other(Scale):
        gain = 2

    def sweep(first, second):
        systems = [{"title": str(n), "model": f"{m}:Scale"} for n, m in enumerate((first, second))]
        learned = {"receiver": "learned", "weights": "old/in/start.safetensors"}
        simulate(systems=systems, output="out", **learned, **SWEEP)

    monkeypatch.setitem(sys.modules, "other", types.SimpleNamespace(Scale=Other))
    sweep(Scale.__module__, "other")
    with pytest.raises(nt.InputError, match="the code of other:Scale has changed"):
        sweep("other", Scale.__module__)


def test_code_without_a_source_is_checked_on_its_own_python_only(tmp_path, monkeypatch):
    def sweep(body="x", limit=4.0):
        space = {"Clipped": Clipped, "__name__": "__main__"}
        exec(f"class Mine(Clipped):\n def scale(self, x): return {body}", space)
        return simulate(receiver=space["Mine"](limit), output=tmp_path / "r", **SWEEP)

    first = sweep()
    assert sweep() == first
    with pytest.raises(nt.InputError, match=r"its receiver differs \(in the code of Mine\)"):
        sweep("-x")
    for module in hashing, same_run:
        monkeypatch.setattr(module, "PYTHON", "py4.0")
    with pytest.warns(UserWarning, match=f"code of Mine.* Python 3.{sys.version_info.minor}"):
        assert sweep("-x").points == first.points
    with pytest.raises(nt.InputError, match="its receiver differs"):
        sweep(limit=5.0)


def test_a_loss_is_known_by_its_code_and_its_helpers_but_not_by_its_lists(tmp_path):
    def loss_with(helper, seen):
        return lambda llr, slots: seen.append(1) or helper(llr)

    settings = TRAINING | {"model": Scale(), "packet_bytes": 16, "steps": 1, "output": tmp_path}
    for seen in [], [1]:
        train(loss=loss_with(lambda llr: llr.square().mean(), seen), **settings)
    with pytest.raises(nt.InputError, match="another loss"):
        train(loss=loss_with(lambda llr: llr.abs().mean(), []), **settings)


def test_a_sweep_resumes_only_with_the_objects_that_made_it(tmp_path):
    def sweep(**settings):
        return simulate(output=tmp_path / "r", **{"receiver": {"mine": model}} | SMALL | settings)

    model = Mixing(SR)
    first = sweep()
    assert "Mixing(depth=1" in first.config["receiver"]["mine"]
    assert sweep(receiver={"mine": Mixing(SR)}) == first == Result.load(tmp_path / "r")
    for other in (
        {"receiver": {"mine": Clipped()}},
        {"channel": nt.Fading()},
        {"points": nt.Constellation(SR)},
    ):
        with pytest.raises(nt.InputError, match=f"not this sweep: its {next(iter(other))}"):
            sweep(**other)
    model.layers[0].bias.data[3] = 1e-3
    with pytest.raises(nt.InputError, match="not this sweep"):
        sweep()
    with pytest.raises(nt.InputError, match="only describes an object"):
        simulate(**first.config)


def test_an_object_that_running_changes_still_resumes(tmp_path):
    channel = Counted()
    results = [
        simulate(channel=c, output=tmp_path / "r", **SMALL) for c in (channel, channel, Counted())
    ]
    assert channel.calls == 1 and results[0] == results[1] == results[2]


@pytest.mark.parametrize("spelt", [str, Path, os.path.abspath])
def test_a_model_may_hold_the_paths_of_its_runs_outputs(spelt, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trained, swept = Scale(), Scale()
    trained.files = [spelt(f"run/{name}.safetensors") for name in ("checkpoint", "model")]
    swept.file = spelt("sweep.json")
    settings = TRAINING | {"model": trained, "simulation": {"link": "ideal"}, "packet_bytes": 16}
    leave_training(None, "run", **settings)
    assert train(output="run", **settings).history == train(output="whole", **settings).history
    leave_sweep(None, "sweep", receiver=swept, **SWEEP)
    assert simulate(output="sweep", receiver=swept, **SWEEP).points[0].seconds == 86400


def test_a_models_module_that_is_out_of_reach_gets_a_remedy(tmp_path):
    with pytest.raises(nt.InputError, match="No module named 'nets'; run in the folder that holds"):
        train(model="nets:Net", output=tmp_path)


@pytest.mark.parametrize("name", TRAININGS)
def test_a_moved_training_goes_on_from_its_weights_as_the_refusal_advises(project, name):
    project(TRAINING | OWN | TRAININGS[name])
    leave_training("old/run.yaml", "old/out")
    move(rename=False)
    with pytest.raises(nt.InputError, match=r"give new/out/model\.safetensors as the config"):
        train("new/run.yaml", output="new/out", seed=9)
    resumed = train("new/out/model.safetensors", output="new/out")
    assert resumed.history == train("new/run.yaml", output="whole").history
