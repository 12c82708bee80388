"""Slips of a user: each is accepted where its meaning is plain, and otherwise gets its cause."""

import json
import shutil
import typing
from xml.etree import ElementTree

import pytest
import safetensors.torch
import torch
from typer.main import get_command

import ncma_torch as nt
from ncma_torch._spelling import in_digits
from ncma_torch.cli.commands import app
from ncma_torch.experiments import decode, load_demapper, save_demapper, simulate, synthesize
from ncma_torch.experiments.settings import devices
from ncma_torch.experiments.settings.tensor_files import read_tensors, write_tensors
from ncma_torch.experiments.settings.weights import weights_path
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig

BRIEF = "--slots", 1, "--snr", "all=9"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_whole_numbers():
    typed = "1e4", "2.5E3", "10,000", "7.0", "-1e1", "9.000000000000000001e18"
    assert [int(in_digits(text)) for text in typed] == [1e4, 2500, 1e4, 7, -10, 9 * 10**18 + 1]
    for text in "1.5", "1e-1", "1,5", "0,100", "10k", "1e999999999", "nan", "":
        assert in_digits(text) == text


@pytest.mark.parametrize("name", sorted(get_command(app).commands.keys() - {"demo"}))
def test_every_whole_flag_takes_an_exponent(name):
    command = get_command(app).commands[name]
    kinds = typing.get_type_hints(command.callback)
    whole = [p for p in command.params if kinds[p.name] == int | None]
    needed = {"train": ["-o1e1"], "synthesize": ["-o1e1"], "decode": ["a"], "capture": ["a"]}
    for words in (
        [f"{p.opts[0]}=1e1" for p in whole],
        [w for p in whole for w in (p.opts[0], "1e1")],
    ):
        values = command.make_context(name, [*words, *needed.get(name, [])]).params
        assert {values[p.name] for p in whole} == {10}
        assert str(values.get("output") or "1e1") == "1e1"


def test_whole_keys_take_an_exponent():
    layout = "air,fft_size=1.28e2"
    config = SimulationConfig(slots="1e4", errors=1e2, message_packets="8,1e1,100", layout=layout)
    assert (config.slots, config.errors, config.message_packets) == (10_000, 100, (8, 10, 100))
    assert config.frame_format().layout.fft_size == 128
    with pytest.raises(nt.InputError, match=r"slots must be a whole number.*got 1.5"):
        SimulationConfig(slots=1.5)


def test_a_number_as_a_title():
    config = SimulationConfig(systems=[{"title": 2024}, {"title": 2.5}], baseline=2024)
    assert [series.names for series in config.series()] == [["2024"], ["2.5"]]


def test_control_characters_in_names_stay_text(ncma, take, tmp_path):
    name = "a\x1b[2J\x9b\x07\u202e"
    systems = [{"title": name}, {"title": "b"}]
    config = {"systems": systems, "cases": [{"title": name}], "baseline": name}
    (tmp_path / "c.yaml").write_text(json.dumps(config))
    (folder := tmp_path / name).mkdir()
    for end in ".sigmf-meta", ".sigmf-data":
        shutil.copy(take.recording.with_suffix(end), folder / f"{name}{end}")
    recordings = folder, take.recording, "--group-by", "folder"
    for words in ("simulate", "c.yaml", *BRIEF), ("evaluate", *recordings):
        done = ncma(*words, "-o", f"{name}.svg", "--overwrite")
        tables = [path.read_text() for path in tmp_path.glob("*.csv")]
        figure = (tmp_path / f"{name}.svg").read_text()
        for text in done.out, done.err, figure, *tables:
            assert r"a\x1b[2J" in text and not set(text) & set("\x1b\x9b\x07\u202e")
        assert tables and ElementTree.fromstring(figure) is not None


def test_mistyped_weights_get_the_nearest(refusal, tmp_path):
    (tmp_path / "runs" / "small").mkdir(parents=True)
    (tmp_path / "runs" / "b.safetensors").touch()
    for typed, meant in {
        "rnus/smal": "runs/small",
        "runs/b": "runs/b.safetensors",
        "learnd": "learned",
    }.items():
        assert f"did you mean {meant}?" in refusal("simulate", "--weights", typed)
    assert "did you mean" not in refusal("simulate", "--weights", "runs/other")


def test_foreign_weights_get_the_way_to_convert_them(refusal):
    state = {"w": torch.ones(1)}
    torch.save(state, "new.pt")
    torch.save(state, "old.safetensors", _use_new_zipfile_serialization=False)
    safetensors.torch.save_file(state, "bare.safetensors")
    for name, cause in {
        "new.pt": "torch.save",
        "old": "torch.save",
        "bare": "no description",
    }.items():
        said = refusal("simulate", "--weights", name if "." in name else f"{name}.safetensors")
        assert cause in said and "save_demapper(" in said
    assert "torch.save" in refusal("train", "old.safetensors", "-o", "out")


def test_a_header_whose_length_looks_like_a_pickle(tmp_path):
    for padding in range(400, 600):
        write_tensors({"w": torch.ones(1)}, {"note": "x" * padding}, path := tmp_path / "w")
        if path.read_bytes().startswith(b"\x80\x02"):
            break
    assert path.read_bytes().startswith(b"\x80\x02") and read_tensors(path)[0]["w"] == 1


@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_weights_that_are_not_finite(value, refusal):
    model = load_demapper("sr-ncma")
    name, last = [*model.named_parameters()][-1]
    last.data.view(-1)[-1] = value
    save_demapper(model, "sr-ncma", "w.safetensors")
    assert f"NaN or infinite weights in {name}" in refusal("simulate", "--weights", "w.safetensors")


def test_weights_alone_choose_a_learned_receiver(refusal):
    for weights, kind in {None: "learned", "learned-iterative": "learned-iterative"}.items():
        assert [*SimulationConfig(weights=weights_path(weights)).receiver] == [kind]
    assert [*SimulationConfig(weights="a=learned,b=learned").choices()] == ["a", "b"]
    mixed = SimulationConfig(weights="learned", systems=[{}, {"receiver": "learned"}])
    assert [series.names for series in mixed.series()] == [["ncma"], ["learned"]]
    inner = SimulationConfig(receiver="untrained", cases=[{"weights": "learned"}])
    assert inner.series()[0].names == ["untrained"]
    assert "sic is none" in refusal("simulate", "--weights", "learned", "--receiver", "sic")


def test_validation_without_recordings(refusal, take):
    assert "ncma evaluate" in refusal("train", "-o", "out", "--validation", take.recording)


def test_an_edited_result_as_a_config(refusal, tmp_path):
    simulate(slots=1, snr="all=9", output="r")
    text, path = (tmp_path / "r.json").read_text(), tmp_path / "edited.json"
    for broken in text.rstrip()[:-1] + ",}", text[:-50], f"// A note.\n{text}":
        path.write_text(broken)
        assert "not valid JSON" in refusal("simulate", path)
    path.write_text(json.dumps(json.loads(text) | {"format_version": "1"}))
    assert SimulationConfig.load(path).slots == 1
    for version, remedy in {2: "upgrade", None: "set it"}.items():
        path.write_text(json.dumps(json.loads(text) | {"format_version": version}))
        assert remedy in refusal("simulate", path)
    path.write_text('{"slots": 3,}')
    assert SimulationConfig.load(path).slots == 3


def test_a_batch_is_checked_before_it_is_drawn(refusal, take, tmp_path, monkeypatch):
    monkeypatch.setattr(devices, "_memory", lambda: 1 << 50)
    assert "lower --batch to 3,276" in refusal("simulate", "--batch", 65536, "--antennas", 64)
    SimulationConfig(batch=65536, slots=10**6)
    SimulationConfig(batch=65536, antennas=64, slots=10)
    SimulationConfig(batch=65536, antennas=64, device="cuda")
    monkeypatch.setattr(devices, "_memory", lambda: 1 << 20)
    assert "lower --batch to 4 " in refusal("train", "-o", "out")
    assert "lower --batch to 12 " in refusal("decode", take.recording, "--batch", 13)
    assert decode(take.recording, batch=12).points[0].slots == 40
    with pytest.raises(nt.InputError, match="shorten the slots"):
        synthesize([], "out", slots=1, gap=100_000)
    assert not [*tmp_path.iterdir()]
