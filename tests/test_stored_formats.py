"""A finished project of version 0.3, with a file of each format that is new in it."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import torch
import yaml
from torch.utils import _pytree as pytree

import ncma_torch as nt
from ncma_torch.experiments import (
    Result,
    SlotDataset,
    decode,
    evaluate,
    export_demapper,
    load_demapper,
    simulate,
)
from ncma_torch.experiments.settings.weights import read_weights
from ncma_torch.train import Training, train
from support.models import Model
from support.stored import subset

SCHEME = nt.Scheme.named("ncma-two-user")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "frozen/paper-3", tmp_path / "moved"))


def read_json(name):
    return json.loads(Path(name).read_text())


def counts(result):
    return [(point.group, point.system, point.packets) for point in result.points]


@pytest.mark.parametrize("name", ["simulated", "evaluated"])
def test_results_and_their_tables_open_whole(name):
    stored, result = read_json(f"{name}.json"), Result.load(name)
    stored.pop("saved_in", None)
    assert subset(stored, result.model_dump(mode="json"))
    assert result.outcomes()["phy"].sum() == sum(point.packets["phy"] for point in result.points)
    result.save("again")
    for old in Path().glob(f"{name}*.csv"):
        tables = old, Path(old.name.replace(name, "again"))
        assert subset(*([*csv.DictReader(each.read_text().splitlines())] for each in tables))


def test_a_sweep_with_a_layout_moving_users_and_a_baseline_is_kept():
    result = simulate("simulation.yaml", output="simulated")
    assert result == Result.load("simulated") and result.gains[0].baseline == "zf"
    given = yaml.safe_load(Path("simulation.yaml").read_text())
    assert subset(given | {"snr": ["all=0", "30"]}, result.config)


def test_an_evaluation_in_groups_runs_again():
    stored = Result.load("evaluated")
    for config in "evaluation.yaml", "evaluated.json":
        assert counts(evaluate(config=config)) == counts(stored)
    assert set(stored.pooled()["group"]) >= {"near", "far"}


def test_a_training_loads_with_its_best_weights_and_goes_on():
    stored = Training.load("trained")
    assert [row["step"] for row in stored.history] == [2, 4]
    training = read_weights(stored.best, SCHEME)[1].training
    assert training["validation"] == stored.history[stored.best_step // 2 - 1]
    longer = train("training.yaml", output="trained", steps=6)
    assert longer.history[:2] == stored.history and len(longer.history) == 3
    assert not [note for note in longer.notes if "checked" in note]


def test_weights_still_know_the_slots_that_they_learnt_from():
    with pytest.warns(UserWarning, match="near/take.* is not new data: learned was trained on"):
        evaluate("data/near", receiver="learned", weights="trained/best.safetensors")


def test_weights_with_state_that_is_no_plain_tensor():
    heads = "extra state", "coo", "csr", "complex128", "uint16"
    one, other = (load_demapper("sr-ncma", "packed.safetensors", Model(heads=heads)) for _ in "ab")
    for head in heads[1:]:
        torch.testing.assert_close(one.head[head].table, other.head[head].table, rtol=0, atol=0)
    values = one.head["extra state"].extra["values"]
    assert values[1:] == [None, "text", float("inf"), 1j, b"\0", torch.float16, {1, 2}]


def test_batches_that_torch_saved():
    slots, packets, prior = torch.load("batches.pt")
    now = SlotDataset("data/near").batch([0])
    assert pytree.treespec_loads(Path("treespec.json").read_text()) == pytree.tree_structure(now)
    assert pytree.tree_structure(slots) == pytree.tree_structure(now) and slots.bits.equal(now.bits)
    again = nt.NcmaReceiver(SCHEME, packet_bytes=16)(slots.observation)
    torch.testing.assert_close(pytree.tree_leaves(packets), pytree.tree_leaves(again))
    assert nt.JointDemapper()(slots.observation, SCHEME, prior).shape == slots.bits.shape


@pytest.mark.slow
def test_an_exported_file_has_the_inputs_and_the_metadata_that_it_had():
    seen, stored = torch.load("batches.pt")[0].observation, read_json("export.json")
    file = export_demapper(nt.JointDemapper(), SCHEME, "again.pt2", observation=seen, prior=True)
    now = json.loads(json.dumps(file.metadata | {"version": stored["version"]}))
    assert subset(stored, now) and [*stored["inputs"]] == [*now["inputs"]]


def test_annotations_keep_their_keys():
    decode("data/near/take", annotations="again")
    stored, now = (read_json(f"{name}.sigmf-meta") for name in ("annotated", "again"))
    assert stored["global"].keys() <= now["global"].keys() and len(stored["annotations"]) == 2
    for old, new in zip(stored["annotations"], now["annotations"], strict=True):
        assert old.keys() <= new.keys() and old["core:sample_start"] == new["core:sample_start"]
