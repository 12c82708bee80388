"""What figures and tables show of many recordings, and of a comparison with a baseline."""

import itertools
import random
import re
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Annotation

from ncma_torch import InputError
from ncma_torch.cli.comparison import print_comparison
from ncma_torch.cli.evaluation_report import print_evaluation
from ncma_torch.cli.output import notes_once
from ncma_torch.experiments import Result, evaluate, simulate, synthesize
from ncma_torch.experiments.counting.results import summarised
from ncma_torch.experiments.figures.canvas import literal
from ncma_torch.experiments.figures.styles import system_styles

SYSTEMS = ["ncma", "mmse-sic"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("test")
    for seed, name in enumerate(["hall/a", "hall/b", "lab/a"]):
        synthesize([], folder / name, slots=3, snr="all=20", seed=seed)
    return folder


@pytest.fixture(scope="module")
def tested(folder):
    return evaluate(folder, receiver=SYSTEMS, snr="-4,1,12")


@pytest.fixture(scope="module")
def sweep():
    paired = {"baseline": "mmse-sic", "at_throughput": 2, "stage": "phy"}
    return simulate(receiver=SYSTEMS, snr="all=4,-4,0", slots=24, **paired)


def dataset(tested, count, groups=None, swept=False, name="take{}", change=None, **config):
    """So many recordings, which are the fixture's under other names. Some may have a change."""
    originals = list({point.recording: None for point in tested.points})

    def renamed(points):
        return [
            point.model_copy(
                update={"recording": name.format(i), "group": groups and groups[i % len(groups)]}
                | {"snr_db": point.snr_db if swept else None, "antenna_snr_db": [i]}
                | (change if change and i % 2 else {})
            )
            for i in range(count)
            for point in points
            if point.recording == originals[i % 3] and (swept or point.snr_db[0] == 1)
        ]

    return summarised(
        Result(config=config, points=renamed(tested.points), totals=renamed(tested.totals))
    )


def curves(panel):
    return {line.get_label(): line for line in panel.lines if line.get_label() in SYSTEMS}


def ticks(panel):
    return [label.get_text() for label in panel.get_xticklabels()]


def test_every_recording_is_named_after_the_pool_and_none_is_joined(tested):
    result = dataset(tested, 30)
    (panel,) = result.plot().axes
    assert ticks(panel) == ["All 30 pooled", *(f"take{i}" for i in range(30))]
    for system, line in curves(panel).items():
        rows = [p for p in (*result.pools(), *result.totals) if p.system == system]
        assert line.get_ydata().tolist() == [row.throughput["phy"] for row in rows]
        assert line.get_linestyle() == "None"
    assert len({line.get_xdata()[0] for line in curves(panel).values()}) == 2


@pytest.mark.parametrize(
    ("groups", "places"),
    [
        (["10", "-2", "2.5e0"], [-2, 2.5, 10]),
        (["lab", "hall", "3"], None),
        (["1", "01", "2"], None),
        (["2024_01", "2024_02", "2024_03"], None),
        (["1", "2", "nan"], None),
    ],
)
def test_only_groups_that_are_numbers_are_joined(tested, groups, places):
    result = dataset(tested, 6, groups, group_by="speed")
    (panel,) = result.plot().axes
    line = curves(panel)["ncma"]
    rates = {p.group: p.throughput["phy"] for p in result.pools() if p.system == "ncma"}
    assert ticks(panel) == groups and panel.get_xlabel().startswith(
        "speed (2 recordings each, too few"
    )
    assert (line.get_linestyle() != "None") == bool(places)
    assert places is None or line.get_xdata().tolist() == places
    order = sorted(groups, key=float) if places else groups
    assert line.get_ydata().tolist() == [rates[group] for group in order]


def test_a_sweep_has_one_pooled_curve_whatever_the_order_of_its_points(tested):
    result = dataset(tested, 10, swept=True)
    rates = [p.throughput["phy"] for p in result.pools() if p.system == "ncma"]
    random.Random(0).shuffle(result.pooled_points)
    (panel,) = result.plot().axes
    assert panel.get_title() == "Pooled over 10 recordings"
    assert curves(panel)["ncma"].get_xydata().T.tolist() == [[-4, 1, 12], rates]


def test_ten_groups_wrap_into_rows_in_their_order(tested):
    groups = [str(n) for n in range(14, 4, -1)]
    axes = dataset(tested, 10, groups, swept=True, group_by="day").plot().axes
    assert [panel.get_title().split()[2] for panel in axes] == groups[::-1]
    assert axes[0].get_subplotspec().get_geometry()[:2] == (3, 4)
    assert len({panel.get_ylim() for panel in axes}) == 1


def test_recordings_of_another_packet_size_get_a_panel_and_a_gain_of_their_own(tested):
    paired = {"baseline": "ncma", "at_throughput": 2}
    result = dataset(tested, 8, swept=True, change={"packet_bytes": 99}, **paired)
    titles = [panel.get_title() for panel in result.plot("difference").axes]
    assert [title.split(" (")[0] for title in titles] == ["64 bytes", "99 bytes"]
    for title, gain in zip(titles, result.gains, strict=True):
        assert title.count(" dB") == 1 and f"{gain.gain_db:+z.2f} dB" in title


def test_what_finds_no_room_is_said(tested, sweep, monkeypatch):
    with pytest.warns(UserWarning, match="first 64 of 70 recordings .* all are pooled"):
        figure = dataset(tested, 70).plot()
    assert "64 of 70" in figure.get_suptitle() and len(ticks(figure.axes[0])) == 65
    monkeypatch.setattr("ncma_torch.experiments.figures.grid._MOST_PANELS", 1)
    with pytest.warns(UserWarning, match="first 1 of 2 systems"):
        assert "1 of 2 systems" in sweep.plot("users").get_suptitle()


def test_axes_for_each_recording_still_serve(tested):
    for count, given in (2, 2), (9, 8):
        axes = Figure().subplots(1, given)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            dataset(tested, count, swept=True).plot(ax=axes)
        assert [panel.get_title()[-5:] for panel in axes] == [f"take{i}" for i in range(given)]
        assert len(caught) == ("8 of 9" in axes[0].get_title()) == (count > given)


def test_differences_stand_about_a_zero_line_and_the_gain_is_marked(sweep):
    rates, below = sweep.plot().axes
    table, (gain,) = sweep.compare("ncma", "mmse-sic").sort_values("snr_db.0"), sweep.gains
    for panel in below, *sweep.plot("difference").axes:
        line, zero = panel.lines
        np.testing.assert_allclose(line.get_xydata(), table[["snr_db.0", "difference"]])
        bars = np.array(panel.collections[0].get_segments())[..., 1]
        np.testing.assert_allclose(bars, table[["low", "high"]])
        assert zero.get_ydata() == [0, 0] and "mmse-sic" in zero.get_label()
        assert f"ncma: {gain.gain_db:+z.2f} dB [" in panel.get_title()
    (arrow,) = rates.findobj(Annotation)
    for system, (level, rate) in zip(SYSTEMS, (arrow.xy, arrow.xyann), strict=True):
        assert rate == 2 == pytest.approx(np.interp(level, *curves(rates)[system].get_data()))
    assert not sweep.plot(x="ebn0").findobj(Annotation)  # The gain's levels are SNRs.
    sweep.plot(ax=(alone := Figure().subplots()))
    assert list(curves(alone)) == SYSTEMS and "Gain over mmse-sic" in alone.get_title()


def test_differences_need_a_baseline(tested):
    with pytest.raises(InputError, match="--baseline"):
        tested.plot("difference")


def test_long_and_odd_names_stay_literal_and_inside_the_figure(tested):
    name = r"_$\no{{$ " + "/a long folder" * 5 + "/{}"
    figure = dataset(tested, 4, name=name).plot()
    figure.draw_without_rendering()
    (panel,) = figure.axes
    for label in panel.get_xticklabels():
        assert all(figure.bbox.contains(*corner) for corner in label.get_window_extent().corners())
    shown = "".join(ticks(panel)[-1].replace(r"\$", "$").split())
    assert shown == "".join(name.format(3).split()) and panel.bbox.height > 2.5 * figure.dpi
    cut = literal("a" * 5000 + "end", 36)
    assert cut.count("\n") == 3 and cut.endswith("end")


def test_more_systems_than_colours_look_different():
    styles = list(system_styles({f"model{i}": "learned" for i in range(60)}).values())
    assert len({style["color"] for style in styles[:20]}) == 20
    assert len({(style["color"], style["marker"]) for style in styles}) == 60


@pytest.fixture(scope="module")
def week(tested):
    result = dataset(tested, 30, ["hall", "\x1b[lab]"], swept=True)
    return result, result.to_frame(totals=True)


@pytest.mark.parametrize("columns", [None, 80])
def test_pooled_rows_come_first_and_a_recording_takes_a_line(week, columns, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", str(columns)) if columns else monkeypatch.delenv("COLUMNS", False)
    result, table = week
    print_evaluation(result, equations=False)
    out = capsys.readouterr().out
    pooled, each = (part.splitlines() for part in out.split("Each recording:"))
    assert "\x1b" not in out and (not columns or max(map(len, pooled + each)) <= columns)
    for line, pool in zip(pooled[4:], result.pools(), strict=False):
        assert pool.system in line and line.endswith("15 recordings")
        assert (
            "{:.2f}  [{:.2f}, {:.2f}]".format(pool.throughput["phy"], *pool.interval["phy"]) in line
        )
    rows = [line.split() for line in each if "take" in line]
    means = table.groupby(["recording", "system"])["throughput.phy"].mean()
    assert len(rows) == 30 and len(each) < 38 and "all 180 rows" in each[-1]
    assert all(row[3:] == [f"{means[row[1], s]:.2f}" for s in SYSTEMS] for row in rows)


@pytest.mark.parametrize(
    ("scale", "text"), [(1, "+0.030  [+0.009, +0.051]"), (0.01, "+0.0003  [+0.0001, +0.0005]")]
)
def test_a_small_difference_has_digits_enough(sweep, scale, text, capsys):
    small = {"difference": {"phy": 0.03 * scale}}
    small["difference_interval"] = {"phy": (0.009 * scale, 0.051 * scale)}
    alone = sweep.points[1].model_copy(update={"difference": None})
    print_comparison([sweep.points[0].model_copy(update=small), alone], sweep)
    out, err = capsys.readouterr()
    assert text in out and "1 row(s) of ncma have no difference" in err


def test_evaluate_prints_and_draws_groups_differences_and_gains(ncma, folder, tmp_path):
    flags = "--group-by", "folder", "--baseline", "sic", "--at-per", 0.5, "--plot", "difference"
    done = ncma(
        "evaluate", folder, "--receiver=ncma,sic", "--snr=-4,12", *flags, "-o", tmp_path / "r.svg"
    )
    parts = "Pooled over 3 recordings", "difference from sic", "at a PER of 0.5", "Each recording"
    assert all(a < b for a, b in itertools.pairwise(map(done.out.index, parts)))
    assert ".pooled.csv" in done.err and "hall (2 recordings" in (tmp_path / "r.svg").read_text()
    assert ncma("evaluate", "--config", tmp_path / "r.json").out == done.out


def test_simulate_prints_the_difference_and_the_gain(ncma, sweep):
    flags = "--baseline", "mmse-sic", "--at-throughput", 2, "--stage", "phy", "--slots", 24
    done = ncma("simulate", "--receiver", ",".join(SYSTEMS), "--snr", "all=4,-4,0", *flags)
    for row in sweep.compare("ncma", "mmse-sic").itertuples():
        assert f"{row.difference:+z.3f}  [{row.low:+z.3f}, {row.high:+z.3f}]" in done.out
    assert re.search(rf"ncma +{re.escape(f'{sweep.gains[0].gain_db:+z.2f}')}  \[", done.out)
    assert "no effect" not in done.err


def test_a_note_that_was_a_warning_is_printed_once(capsys):
    with pytest.warns(UserWarning, match="seen"), notes_once() as print_notes:
        warnings.warn("seen", stacklevel=1)
        print_notes(["seen", "new"])
    assert capsys.readouterr().err == "new\n"
