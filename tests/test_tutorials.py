"""Runs each script in examples/ at a small size, and checks what its tutorial says of it."""

import ast
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import torch

import ncma_torch as nt
from ncma_torch import experiments, hw, train

ROOT = Path(__file__).resolve().parents[1]
SCRIPTS = sorted(ROOT.glob("examples/*.py"))
PUBLIC = {module.__name__: module.__all__ for module in (nt, experiments, hw, train)}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a script with other sizes, checks its figure, and returns its variables."""
    monkeypatch.chdir(tmp_path)

    def run(name, **sizes):
        path = ROOT / f"examples/{name}.py"
        text, names = path.read_text(), {"__name__": "__main__"}
        for size, value in sizes.items():
            text, count = re.subn(rf"^{size} = .*", f"{size} = {value}", text, flags=re.M)
            assert count == 1
        exec(compile(text, path, "exec"), names)
        picture = plt.imread(f"{name}.png")[..., :3]
        assert (picture.max(-1) - picture.min(-1) > 0.2).sum() > 500  # Only curves have colour.
        return names

    yield run
    plt.close("all")


def throughput(names):
    """A row for each SNR, and a column for each system."""
    frame = names["result"].to_frame()
    return frame.pivot(index="snr_db.0", columns="system", values="throughput.phy")


def test_error_rates(run):
    names = run("error_rates", SLOTS=40)
    ber, per = names["single"].to_frame()["ber.rate"], names["table"].loc[0]
    assert names["uncoded"][0] == pytest.approx(0.0786, abs=1e-4)
    assert ber.iloc[0] > names["uncoded"][0] and ber.iloc[-1] < names["uncoded"][-1] / 10
    assert per["iterative"] < per["ncma"] < per["sic"]


def test_speed(run):
    table = run("speed", SLOTS=12, SPEEDS="0, 400")["table"].set_index(["speed", "system"])
    fast = table.loc[400, "throughput.phy"]
    assert 1 < fast["ncma"] < fast["iterative"] <= fast["learned-iterative"]
    assert table.loc[(400, "ncma"), "users.A.doppler_hz"] == pytest.approx(957, rel=0.3)


def test_own_demapper(run):
    names = run("own_demapper", STEPS=10, SLOTS=12)
    scheme, generator = names["scheme"], torch.Generator().manual_seed(2)
    payload = torch.randint(256, (16, 4, 60), dtype=torch.uint8, generator=generator)
    sent = nt.waveform_link(nt.transmit(payload, scheme), 3, generator=generator, **names["link"])
    found = nt.find_slots(sent.samples, names["layout"], users=3)
    bits = nt.equation_bits(payload[found.row], scheme).float()
    trained, untrained, exact = (
        names["cross_entropy"](-model(found.observation, scheme), bits).item()
        for model in (names["model"], names["PhaseTracker"](), nt.JointDemapper("exact"))
    )
    assert untrained == pytest.approx(exact, rel=1e-3) and trained < 0.99 * exact
    total = throughput(names).sum()
    assert total["iterative"] > total["mine"] > 0 and total["mine, iterated"] > total["mine"]


def test_constellation(run):
    names = run("constellation", STEPS=30, SLOTS=4)
    energy = names["rivals"]["trained"].view(2, 4).abs().square().mean(1)
    assert energy.tolist() == pytest.approx([1, 1])
    best = throughput(names).iloc[-1]
    assert best["QPSK"] == 0 and best["trained"] == best["B turned"] == 4


def test_own_channel_and_code(run, generator):
    names = run("own_channel_and_code", SLOTS=12)
    total = throughput(names).sum()
    assert 0 < total["Hamming"] < min(total["convolutional"], total["LDPC"])
    response = names["TwoRays"]()(2000, 2, 3, torch.arange(64) / 64, generator)
    assert response.abs().square().mean() == pytest.approx(1, abs=0.03)
    code = names["Hamming"]()
    bits = code.WORDS.byte().repeat(8, 1)
    wrong = torch.eye(8).repeat_interleave(16, 0)  # Each single error in each codeword.
    assert torch.equal(code.decode((1 - 2.0 * code.encode(bits)) * (1 - 2 * wrong)), bits)


def test_capture(run):
    for name in "take.sigmf-meta", "take.sigmf-data", "take.png", "compared.json", "compared.csv":
        Path(name).write_text("Left by an earlier run.")
    names = run("capture", SECONDS=0.12)  # The first burst begins at 0.11 s.
    assert names["found"].points[0].throughput["phy"] == 4
    table = throughput(names)
    assert table["iterative"].iloc[-1] > 3.5 and table["iterative"].sum() > table["ncma"].sum()
    assert len(experiments.Result.load("compared").points) == table.size


def test_paper_table(run):
    names = run("paper_table", DAYS=2, SLOTS=3, NOISE='"-2,10"')
    table = names["table"]
    assert table.index.tolist() == [(g, db) for g in ("driving", "standing") for db in (-2, 10)]
    assert table["difference"].tolist() == pytest.approx((table.iterative - table.ncma).tolist())
    assert table["difference"].sum() > 0 and table["rests_on"].str.startswith("2 recordings").all()
    assert len(names["result"].gains) == 4 and Path("paper.pooled.csv").exists()
    lines = (ROOT / "examples/paper_table.py").read_text().splitlines()
    assert sum(bool(line) and not line.startswith("#") for line in lines) <= 20


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_a_script_uses_only_public_names_and_is_in_the_manual(script):
    for node in ast.walk(ast.parse(script.read_text())):
        if isinstance(node, ast.Import):
            ours = [(a.name, a.asname) for a in node.names if a.name.startswith("ncma_torch")]
            assert ours in ([], [("ncma_torch", "nt")])
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("ncma_torch"):
            assert {alias.name for alias in node.names} <= set(PUBLIC[node.module])
        elif isinstance(node, ast.Attribute):
            assert node.attr == "__init__" or not node.attr.startswith("_")
            assert ast.unparse(node.value) != "nt" or node.attr in nt.__all__
    page = (ROOT / "docs/tutorials.md").read_text()
    assert f"```python\n{script.read_text()}```" in page and f"(figures/{script.stem}.png)" in page
    assert f"test_{script.stem}" in globals()
