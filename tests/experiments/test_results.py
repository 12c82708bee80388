import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from ncma_torch import InputError
from ncma_torch.cli.tables import print_throughput
from ncma_torch.experiments import Result, simulate
from ncma_torch.experiments.access.results import AccessResult
from ncma_torch.experiments.counting.results import ErrorRate
from ncma_torch.experiments.wifi import WifiFrame, WifiFrames
from ncma_torch.train import Training

FROZEN = Path(__file__).parents[1] / "frozen"


def changed(result, change):
    points = [point.model_copy(update=change(point)) for point in result.points]
    return result.model_copy(update={"points": points})


@pytest.fixture(scope="module")
def result():
    some = ErrorRate(errors=2, total=1000, rate=0.002, interval=(0.00055, 0.0073))
    none = ErrorRate(errors=0, total=1000, rate=0, interval=(0, 0.0038))
    return changed(
        simulate(receiver="ncma,sic,mmse-sic", snr="all=0:2:2", slots=8),
        lambda p: (
            dict.fromkeys(("per", "ber"), none if p.snr_db[0] else some)
            | {"ebn0_db": [snr + 3 for snr in p.snr_db]}
        ),
    )


@pytest.mark.parametrize("kind", ["per", "ber"])
def test_a_point_without_errors_is_an_upper_bound(result, kind):
    (panel,) = result.plot(kind, x="ebn0").axes
    line, bound, arrow = panel.lines[:3]
    assert panel.get_yscale() == "log" and panel.get_xlabel().startswith("Eb/N0")
    np.testing.assert_equal(line.get_xydata(), [[3, 0.002], [5, np.nan]])
    assert bound.get_xydata().tolist() == [[5, 0.0038]] and "upper bound" in arrow.get_label()
    with pytest.raises(InputError, match=f"has no {kind}"):
        Result.load(FROZEN / "result-1.json").plot(kind)


def test_a_receiver_keeps_its_look_and_hides_no_other(result):
    lines = result.plot().axes[0].lines
    (alone,) = result.model_copy(update={"points": result.points[2:4]}).plot().axes[0].lines
    assert (alone.get_color(), alone.get_marker()) == (lines[1].get_color(), lines[1].get_marker())
    assert len({line.get_markersize() for line in lines}) == 3


def test_added_noise_is_not_called_snr(result):
    figure = changed(result, lambda _: {"recording": "take"}).plot()
    assert figure.axes[0].get_xlabel().startswith("Added noise")


def test_every_result_is_a_table_and_draws_on_given_axes(result):
    history = [{"step": 5, "learned": {"loss": 0.1}, "analytic": {"loss": 0.2}}]
    access = AccessResult.load(FROZEN / "access-1.json")
    for each, kind, column, first in [
        (result, "per", "per.interval.high", 0.0073),
        (access, "correlation", "throughput", access.plans["grouped"].throughput),
        (Training(None, "grid", Path("w"), history), "loss", "analytic.loss", 0.2),
        (WifiFrames([WifiFrame(7, 6, 1, b"a", 9.0, 0.0)]), "snr_db", "start", 7),
    ]:
        assert each.to_frame()[column][0] == first
        assert len(repr(each)) < 800 and "<table" in each._repr_html_()
        panel = (figure := Figure(layout="constrained")).subplots()
        assert each.plot(kind, ax=panel) is figure and panel.lines
        figure.draw_without_rendering()
        legend = panel.get_legend()
        assert legend is None or not legend.get_window_extent().overlaps(panel.bbox)
    with pytest.raises(InputError, match=r"subplots\(3, 1\)"):
        result.plot("users", ax=panel)


def test_text_stays_text(result):
    odd = changed(result, lambda _: {"system": "=<b>\x1b"}).model_copy(update={"notes": ["<b>"]})
    assert odd.to_frame()["system"][0] == "=<b>\x1b"
    assert "<b>" not in odd._repr_html_() and "\x1b" not in repr(odd)


def test_the_released_csv_keeps_its_cells(tmp_path):
    Result.load(FROZEN / "result-1.json").save(tmp_path / "r")
    old, new = (
        list(csv.DictReader(io.StringIO(path.read_text())))
        for path in (FROZEN / "result-1.csv", tmp_path / "r.csv")
    )
    assert all(a.items() <= b.items() for a, b in zip(old, new, strict=True))


@pytest.mark.parametrize("suffix", ["", " with a very long title" * 4])
def test_a_row_is_one_line_at_80_columns(result, suffix, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")
    print_throughput(changed(result, lambda p: {"system": p.system + suffix}).points)
    lines = capsys.readouterr().out.splitlines()
    legend = [line[:3] for line in lines if line[3:5] == ": "]
    assert legend == [head for head in lines[1].split() if head in ("mud", "phy", "mac")]
    assert len(lines) == 2 * (4 + 6) + len(legend) and max(map(len, lines)) <= 80
    assert lines[3].startswith("ncma") and "BER" in lines[11 + len(legend)]


def test_a_finished_sweep_is_redrawn(ncma, tmp_path):
    sweep = "simulate", "--snr", "all=0", "--slots", 4, "--json", "-o"
    first = ncma(*sweep, tmp_path / "fig.pdf").json()
    again = ncma(*sweep, tmp_path / "fig.svg", "--plot", "users", "--stage", "phy").json()
    assert again["points"] == first["points"]  # Their seconds too, so nothing ran.
    assert json.loads((tmp_path / "fig.json").read_text())["config"]["plot"] == "users"
    assert (tmp_path / "fig.pdf").read_bytes().startswith(b"%PDF")
    assert "Packets per slot (phy)" in (tmp_path / "fig.svg").read_text()


def test_a_progress_bar(capsys):
    simulate(snr="all=0", slots=4, progress=True)
    assert "Simulating" in capsys.readouterr().err
    with pytest.raises(InputError, match="progress"):
        simulate(snr="all=0", slots=4, progress="yes")


def test_a_frame_without_points_keeps_its_labels():
    table = simulate(slots=1, snr=0).model_copy(update={"points": []}).to_frame()
    assert table.empty
    assert "system" in table.columns
