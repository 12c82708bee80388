"""A sweep keeps each point on disk, at a cost that does not grow with the points before it."""

import csv
import errno
import json
import os
import shutil
from pathlib import Path

import pytest

from ncma_torch.errors import InputError
from ncma_torch.experiments import Result, locks, simulate
from ncma_torch.experiments.sweeps import saving
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig
from ncma_torch.hw.writing import NamedFile
from support.processes import counts

FROZEN = Path(__file__).parents[1] / "frozen"
SWEEP = {"snr": "all=0:6:1", "receiver": "ncma,sic", "slots": 1, "packet_bytes": 16}
COMMAND = "simulate", "--snr=all=0,1", "--slots=1", "-o", "run"


@pytest.fixture(autouse=True)
def in_a_folder_and_no_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(saving, "_PAUSE", 1e9)


def listed(result):
    return counts(result.model_dump()["points"])


def rows(path):
    with open(path, newline="") as file:
        return len(list(csv.DictReader(file)))


@pytest.fixture
def killed():
    """The folder as a kill after 12 of 14 points leaves it, and the finished sweep."""

    def copy(done, total):
        assert len(Result.load("live/run").points) == done
        if done == 12:
            shutil.copytree("live", "moved")

    return Path("moved/run.json"), simulate(output="live/run", progress=copy, **SWEEP)


def test_a_kill_loses_no_point_and_the_folder_may_move(killed):
    path, whole = killed
    kept = Result.load(path)
    assert len(json.loads(path.read_text())["points"]) == 8 and not kept.complete
    assert listed(kept) == [point for point in listed(whole) if point["snr_db"][0] < 6]
    steps = []
    resumed = simulate(output=path, progress=lambda done, _: steps.append(done), **SWEEP)
    assert steps == [14] and listed(resumed) == listed(whole) and resumed == Result.load(path)
    assert sorted(os.listdir("moved")) == sorted(os.listdir("live")) == ["run.csv", "run.json"]
    assert rows("moved/run.csv") == 14


def test_a_torn_line_ends_the_journal(killed):
    path, whole = killed
    text = (journal := path.with_suffix(".ncma-journal")).read_bytes()
    for length, points in (0, 8), (20, 8), (len(text) - 1, 12), (len(text) - 9, 11):
        journal.write_bytes(text[:length])
        assert len(Result.load(path).points) == points
    assert listed(simulate(output=path, **SWEEP)) == listed(whole)


def test_a_journal_counts_only_beside_its_own_result(killed):
    path, _ = killed
    text = (journal := path.with_suffix(".ncma-journal")).read_text()
    journal.write_text(text.replace('"format_version":1', '"format_version":2', 1))
    with pytest.raises(InputError, match="ncma-journal has version 2; upgrade"):
        Result.load(path)
    Result.load("live/run").model_copy(update={"complete": False}).save(path, overwrite=True)
    assert not journal.exists()
    journal.write_text(text)
    assert len(Result.load(path).points) == 14


def test_the_frozen_journal_opens():
    points = Result.load(FROZEN / "killed-3.json").points
    assert [(point.system, point.snr_db[0]) for point in points] == [
        ("ncma", 0),
        ("ncma", 10),
        ("sic", 0),
    ]


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_the_json_and_the_csv_hold_all_points_after_a_stop(error):
    def stop(done, total):
        if done == 12:
            raise error

    with pytest.raises(error, match=r"12 of 14 points are kept in run\.json"):
        simulate(output="run", progress=stop, **SWEEP)
    assert len(json.loads(Path("run.json").read_text())["points"]) == rows("run.csv") == 12
    assert sorted(os.listdir()) == ["run.csv", "run.json"]


@pytest.mark.parametrize("signals", [1, 2])
def test_ctrl_c_during_the_first_save_keeps_that_point(signals, ncma, monkeypatch):
    left, replace = [KeyboardInterrupt] * signals, os.replace

    def interrupted(*paths):
        replace(*paths)
        if left:
            raise left.pop()

    monkeypatch.setattr(os, "replace", interrupted)
    done = ncma(*COMMAND)
    assert done.status == 130 and done.err.count("1 of 2 points are kept in run.json") == 1
    assert sorted(os.listdir()) == ["run.csv", "run.json"] and rows("run.csv") == 1


def test_slow_points_reach_the_json_at_once(monkeypatch):
    monkeypatch.setattr(saving, "_PAUSE", -1)
    monkeypatch.setattr(saving, "_SHARE", -1)
    found = []
    simulate(output="run", progress=lambda done, _: found.append(done - rows("run.csv")), **SWEEP)
    assert found == [0] * 7


def test_the_cost_is_linear_in_the_points(monkeypatch):
    written, calls, write, series = [], [], NamedFile.write, SimulationConfig.series
    monkeypatch.setattr(NamedFile, "write", lambda f, b: (written.append(len(b)), write(f, b))[1])
    monkeypatch.setattr(SimulationConfig, "series", lambda c: (calls.append(1), series(c))[1])
    simulate(output="run", snr="all=1:100:1", slots=1, packet_bytes=16)
    assert sum(written) < 3 * sum(map(os.path.getsize, os.listdir())) and len(calls) < 25


@pytest.mark.parametrize("damage", [lambda text: text[:-99], lambda text: text[::-1], None])
def test_a_finished_sweep_gets_its_table_and_figure_again(damage, ncma):
    assert "Wrote run.json, .csv and .png" in ncma(*COMMAND).err
    files = {path: path.read_bytes() for path in map(Path, ["run.csv", "run.png"])}
    before = os.stat("run.json").st_mtime_ns
    for path, data in files.items():
        path.write_bytes(damage(data)) if damage else path.unlink()
    assert "run.json was finished already. Wrote run.csv and .png" in ncma(*COMMAND).err
    assert all(path.read_bytes() == data for path, data in files.items())
    assert "run.json was finished already. Wrote run.png" in ncma(*COMMAND).err
    assert os.stat("run.json").st_mtime_ns == before


def test_a_read_only_folder_shows_a_finished_sweep_and_refuses_another(killed, ncma, monkeypatch):
    def read_only(_):
        raise OSError(errno.EROFS, "Read-only file system")

    simulate(output="run", snr="all=0,1", slots=1)
    monkeypatch.setattr(locks.Lock, "_open_file", read_only)
    done = ncma(*COMMAND)
    assert done.status == 0 and "nothing was written" in done.err and "ncma" in done.out
    assert ncma(*COMMAND, "--overwrite").status == 2
    with pytest.raises(InputError, match=r"cannot resume moved/run\.json"):
        simulate(output=killed[0], **SWEEP)
