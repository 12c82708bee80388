import csv
import json

import numpy as np
import pytest
import torch

from ncma_torch import InputError
from ncma_torch.experiments import Result, simulate
from ncma_torch.experiments.settings.locations import shipped
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig
from support.processes import counts, on_two_ranks

SMALL = {"snr": "0,0,0:4:2", "slots": 100}


def listed(result):
    return counts(result.model_dump(mode="json")["points"])


def test_one_seed_gives_the_same_counts_on_any_number_of_ranks():
    flags = "--snr=0,0,0:2:2", "--slots=1100", "--errors=300", "--seed=5", "--receiver=ncma,sic"
    spread = json.loads(on_two_ranks("simulate", *flags, "--json"))["points"]
    torch.rand(100)
    alone = simulate(snr="0,0,0:2:2", slots=1100, errors=300, seed=5, receiver="ncma,sic")
    assert counts(spread) == listed(alone) and len({point["slots"] for point in spread}) > 1


def test_rules_to_stop():
    (point,) = simulate(snr="all=0", errors=400).points
    assert 400 <= 4 * point.slots - point.packets["phy"] < 400 + 250
    (point,) = simulate(snr="all=0", interval=0.1).points
    low, high = point.interval["mac"]
    assert 0.05 < high - low <= 0.1 and point.slots < 4000


def test_intervals_cover_the_truth_as_often_as_they_say():
    settings = {"scheme": "ncma-two-user", "snr": "all=-4", "packet_bytes": 16, "slots": 1250}
    points = [simulate(seed=seed, **settings).points[0] for seed in range(40)]
    for stage in "mud", "phy", "mac":
        values = torch.tensor([point.throughput[stage] for point in points])
        low, high = torch.tensor([point.interval[stage] for point in points]).T
        assert ((low < values.mean()) & (values.mean() < high)).sum() >= 35
        assert (high - low).mean() < 1.5 * 3.92 * values.std()


def test_tdma_takes_turns():
    (point,) = simulate(receiver="tdma", snr="all=20", slots=900, message_packets="100,1,1").points
    assert [user.packets["mac"] for user in point.users.values()] == [300, 300, 300]
    assert point.throughput["phy"] == pytest.approx(4 / 3)
    assert (point.equations["A"].errors, point.equations["A"].total) == (0, 300)


def test_an_interrupted_sweep_resumes(tmp_path):
    def interrupt(done, total):
        if done > 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(output=tmp_path / "run 1.5", progress=interrupt, **SMALL)
    kept = Result.load(tmp_path / "run 1.5.json")
    assert len(kept.points) == 2 and not kept.complete
    result = simulate(output=tmp_path / "run 1.5", **SMALL)
    assert result.complete and result.points[0] == kept.points[0]
    assert listed(result) == listed(simulate(**result.config))
    assert result == Result.load(tmp_path / "run 1.5")
    with pytest.raises(InputError, match="--overwrite"):
        simulate(output=tmp_path / "run 1.5", seed=3, **SMALL)
    assert simulate(output=tmp_path / "run 1.5", seed=3, overwrite=True, **SMALL) != result


def test_the_csv_holds_counts_and_config_and_no_formula(tmp_path):
    result = simulate(output=tmp_path / "r", systems=[{"title": "=1+1"}], **SMALL)
    first, *_ = csv.DictReader((tmp_path / "r.csv").open(newline=""))
    assert first["system"] == "'=1+1" and json.loads(first["config"]) == result.config
    assert int(first["users.C.packets.phy"]) == result.points[0].users["C"].packets["phy"]
    assert float(first["interval.mac.low"]) < float(first["throughput.mac"])


@pytest.mark.parametrize("name", shipped("simulations"))
def test_shipped_configs_are_valid(name):
    config = SimulationConfig.load(name)
    assert SimulationConfig(**config.described()).series() == config.series()


def test_curves_cannot_be_confused():
    config = SimulationConfig(systems=[{"channel": "rayleigh"}, {"antennas": 1}], snr="all=0")
    assert [name for series in config.series() for name in series.names] == [
        "channel rayleigh, ncma",
        "antennas 1, ncma",
    ]
    with pytest.raises(InputError, match="both systems and cases set antennas"):
        SimulationConfig(systems=[{"antennas": 1}], cases=[{"antennas": 2}])
    with pytest.raises(InputError, match="its own title"):
        SimulationConfig(systems=[{}, {}])


def test_a_changed_channel_file_is_another_sweep(tmp_path):
    path, arrays = tmp_path / "h.npz", {"frequency_hz": [-9e6, 9e6], "location": range(3)}
    np.savez(path, h=np.ones((3, 2, 2)), **arrays)
    simulate(channel=path, output=tmp_path / "r", **SMALL)
    np.savez(path, h=1j * np.ones((3, 2, 2)), **arrays)
    with pytest.raises(InputError, match="not this sweep"):
        simulate(channel=path, output=tmp_path / "r", **SMALL)


def test_a_number_is_every_users_snr_and_a_result_prints_briefly():
    result = simulate(snr=20, slots=32)
    assert str(result).startswith("'ncma' [20.0, 20.0, 20.0]: mud 4.00, phy 4.00, mac 4.00 packets")


def test_a_result_in_utf16_opens_and_a_later_version_is_refused(tmp_path):
    result, path = simulate(version="1", snr=5, slots=2), tmp_path / "r.json"
    path.write_text(result.model_dump_json(), "utf-16")
    assert Result.load(path) == result
    path.write_text(json.dumps(result.model_dump() | {"format_version": 2}))
    with pytest.raises(InputError, match="format_version is 2"):
        Result.load(path)
