"""A capture that ended early says so wherever it is opened."""

import json

import pytest

from ncma_torch.experiments import SlotDataset, synthesize
from ncma_torch.hw import open_recording


def stopped(folder, reason, collection=False):
    made = synthesize([], folder / "a", slots=12, snr="all=20", collection=collection)
    for path in folder.glob("*.sigmf-meta"):
        metadata = json.loads(path.read_text())
        metadata["global"]["ncma:stopped"] = reason
        path.write_text(json.dumps(metadata))
    return made.recording


@pytest.mark.parametrize("collection", [False, True])
@pytest.mark.parametrize(
    ("reason", "said"),
    [("unfinished", "was killed"), ("interrupted", "was interrupted"), ("no room", "(no room)")],
)
def test_each_reason_is_given_once(reason, said, collection, tmp_path):
    warnings = open_recording(stopped(tmp_path, reason, collection)).warnings
    assert "".join(warnings).count(said) == 1


def test_a_whole_capture_gets_no_note(tmp_path):
    assert not open_recording(stopped(tmp_path, None)).warnings


@pytest.mark.parametrize(
    "line",
    [
        "decode a",
        "decode a --phy wifi",
        "evaluate a",
        "train -o run --model symbol --steps 1 --batch 1 --recordings a",
    ],
)
def test_commands_say_it(line, ncma, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stopped(tmp_path, "unfinished")
    assert ncma(*line.split()).err.count("a.sigmf-meta is unfinished") == 1


def test_a_dataset_says_it(tmp_path):
    with pytest.warns(UserWarning, match="is unfinished"):
        SlotDataset(stopped(tmp_path, "unfinished"))
