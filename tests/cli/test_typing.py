"""Nothing that a user typed is dropped in silence, and a setting has one name."""

import inspect
import re
import warnings

import pytest
from typer.main import get_command

from ncma_torch import experiments
from ncma_torch.cli.main import app
from ncma_torch.errors import InputError
from ncma_torch.experiments.access.config import AccessConfig
from ncma_torch.experiments.radios import on_air
from ncma_torch.experiments.recordings.decoding import DecodingConfig
from ncma_torch.experiments.recordings.evaluation import EvaluationConfig
from ncma_torch.experiments.recordings.synthesis import SynthesisConfig
from ncma_torch.experiments.settings.locations import shipped
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.running import train

COMMANDS = get_command(app).commands
JOBS = {
    "simulate": (SimulationConfig, experiments.simulate),
    "synthesize": (SynthesisConfig, experiments.synthesize),
    "decode": (DecodingConfig, experiments.decode),
    "evaluate": (EvaluationConfig, experiments.evaluate),
    "access": (AccessConfig, experiments.simulate_access),
    "train": (TrainingConfig, train),
    "capture": (on_air.CaptureConfig, on_air.capture),
    "transmit": (on_air.TransmitConfig, on_air.transmit_packets),
}
NO_FLAG = {
    "simulate": {"points": "a tensor", "systems": "nested", "cases": "nested"},
    "synthesize": {"link": "a recording has only the waveform link"},
    "evaluate": {"recordings": "the arguments"},
    "train": {"simulation": "nested", "model_settings": "nested"},
}
# Callbacks, and ranks.
PYTHON_ONLY = {"progress", "watch", "on_slots", "on_recording", "on_validation", "alone"}
PYTHON_ONLY |= {"callbacks", "on_note", "stop"}
FLAG_ONLY = {"json", "equations", "phy", "experiment"}  # What is printed, or which function runs.


@pytest.mark.parametrize("command", sorted(COMMANDS.keys() - {"demo", "bench"}))
def test_flags_keys_and_keywords_have_the_same_names(command):
    (config, function), parameters = JOBS[command], COMMANDS[command].params
    flags = {p.opts[0][2:].replace("-", "_") for p in parameters if p.opts[0].startswith("--")}
    arguments = {p.name for p in parameters if not p.opts[0].startswith("--")}
    keywords = inspect.signature(function).parameters.keys() - {"settings"} - PYTHON_ONLY
    names = config.model_fields.keys() - {"version"} | keywords - arguments
    assert flags - FLAG_ONLY == names - NO_FLAG.get(command, {}).keys()


def warned(job, *arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job(*arguments, **settings)
    return "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("line", "ending"),
    [
        ("simulate --receiver ncma --receiver=sic", "--receiver ncma,sic"),
        ("simulate --snr all=0 --snr all=5", "--snr all=0,5"),
        ("simulate --snr 0,0,0 --snr 1,1,1", "counts: --snr 1,1,1"),
        ("simulate --impairments dc_db=-9 --impairments harsh", "harsh,dc_db=-9"),
        ("simulate --uncoded --no-uncoded", "counts: --no-uncoded"),
        ("simulate --plot per", "without --output; add that"),
        ("decode a --receiver ncma --receiver sic", "counts: --receiver sic"),
        ("evaluate a --pick 0 --pick 3", "--pick 0,3"),
        ("demo -oa --output b", "counts: --output b"),
        ("bench --threads 1 --threads 2", "counts: --threads 2"),
        ("train -o a --recordings a --recordings b --json --json", None),
        ("decode --weights --seed --model --weights -- --model --model", None),
    ],
)
def test_dropped_flags(line, ending):
    command, *words = line.split()
    text = warned(COMMANDS[command].make_context, command, words)
    assert text.endswith(ending) if ending else not text


@pytest.mark.parametrize(
    ("config", "settings", "message"),
    [
        (SimulationConfig, {"ebn0": "0,0,-10:2:10"}, "ebn0 .*write -10:10:2"),
        (SimulationConfig, {"cases": [{"snr": "all=5:5:20"}]}, "write all=5:20:5"),
        (SimulationConfig, {"snr": "all=0:5:2"}, "misses 5"),
        (EvaluationConfig, {"snr": "0:2:10"}, "write 0:10:2"),
        (SimulationConfig, {"rounds": 2}, "rounds .*no effect"),
        (SimulationConfig, {"systems": [{"receiver": "sic", "window": 2}]}, "window .*no effect"),
        (SimulationConfig, {"plot": "per", "stage": "phy"}, "stage .*no effect"),
        (SynthesisConfig, {"impairments": "dc_db=-9,dc_db=-8"}, "dc_db more than once"),
        (TrainingConfig, {"swap_iq": True}, "swap_iq .*without recordings"),
        (SimulationConfig, {"snr": "all=0:0.3:0.1", "receiver": "iterative", "rounds": 2}, "^$"),
        (SimulationConfig, SimulationConfig().described(), "^$"),
    ],
)
def test_dropped_settings(config, settings, message):
    assert re.search(message, warned(config, **settings))


@pytest.mark.parametrize("config", [SimulationConfig, TrainingConfig, AccessConfig])
def test_shipped_configs_have_no_slips(config):
    assert not any(warned(config.load, name) for name in shipped(config.folder))


def test_ranges_and_lists(ncma, refusal):
    done = ncma("simulate", "--snr", "all=0:2:10", "--slots", 1, "--json")
    assert [point["snr_db"] for point in done.json()["points"]] == [[0, 0, 0]]
    assert done.err.count("warning: ") == 1 and "write all=0:10:2" in done.err
    assert SimulationConfig(snr="all=0,1,5").levels() == [(0,) * 3, (1,) * 3, (5,) * 3]
    assert "as in 10:20:2" in refusal("simulate", "--snr", "all=10:2:20")
    assert "twice" in refusal("simulate", "--snr", "all=0,0,0")


def test_repeats_without_noise(take):
    assert "repeats" in warned(experiments.evaluate, take.recording, repeats=2)
    with pytest.warns(UserWarning, match="counted once"):
        twice = experiments.evaluate(take.recording, repeats=2)
    assert twice.points[0].slots == experiments.evaluate(take.recording).points[0].slots


def test_tabs_and_empty_keys(tmp_path):
    path = tmp_path / "a.yaml"
    for text, message in {
        "systems:\n  - receiver: sic\n\t\tlink: ideal": "line 3: a tab",
        "seed: 1\n\tslots: 2": "line 2: a tab",
        "channel:": "channel is empty",
        "cases:\n- impairments:": "impairments is empty",
    }.items():
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            SimulationConfig.load(path)
    path.write_text("errors: null\nslots:")
    assert re.fullmatch(".*line 2: slots is empty.*", warned(SimulationConfig.load, path))
