"""The picture in docs/concepts.md, and what that page says of Sionna's constellations."""

import runpy
from pathlib import Path

import pytest
import torch
from matplotlib import pyplot as plt

import ncma_torch as nt

ROOT = Path(__file__).resolve().parents[1]


def test_the_picture_shows_an_xor_that_is_clearer_than_its_packets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "docs/joint_constellation.py"))
    plt.close(names["figure"])
    assert plt.imread("joint-constellation.png").std() > 0
    points = names["points"]
    gaps = {
        name: (points[bit == 0, None] - points[bit == 1]).abs().min()
        for name, bit in names["panels"].items()
    }
    assert gaps["A"] < gaps["A ⊕ B"] < gaps["A ⊕ B ⊕ C_Q"]


def test_sionnas_labels_map_to_ours():
    mapping = pytest.importorskip("sionna.phy.mapping")
    b0, b1, b2, b3 = (torch.arange(16) >> torch.arange(3, -1, -1)[:, None] & 1).byte()
    c0, c1, c2, c3, c4, c5 = (torch.arange(64) >> torch.arange(5, -1, -1)[:, None] & 1).byte()
    for modulation, streams, theirs in [
        ("bpsk", [b3[:2]], mapping.pam(1)),
        ("split-qpsk", [b2[:4], b3[:4]], mapping.qam(2)),
        ("16qam", [b0, 1 - b2, b1, 1 - b3], mapping.qam(4)),
        ("64qam", [c0, 1 - c2, 1 - c4, c1, 1 - c3, 1 - c5], mapping.qam(6)),
    ]:
        ours = nt.modulate(torch.stack(streams), nt.Scheme([modulation]))[0]
        torch.testing.assert_close(ours, torch.tensor(theirs))
