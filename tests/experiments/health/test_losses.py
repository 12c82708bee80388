"""Packets and slots that are lost for a cause that no check knows."""

import numpy as np
import pytest
from scipy.signal import resample

from ncma_torch.experiments import evaluate, synthesize
from ncma_torch.experiments.sources.health import packet_hint
from ncma_torch.experiments.sources.health.findings import Finding, Findings
from ncma_torch.hw import open_recording
from support.damage import clean, heard, values

TRAINING, LENGTH = 800, 2560


def scrambled(take, slots):
    """The data of these slots are played backwards, and their training is left."""
    x = take.samples.copy()
    for start in take.starts[slots]:
        x[:, start + TRAINING : start + LENGTH] = x[:, start + LENGTH : start + TRAINING : -1]
    return x


@pytest.mark.parametrize("slots", [slice(25, None), slice(10, 20), slice(0, 12)])
def test_a_bad_stretch_is_told_with_its_first_sample(slots):
    take = clean()
    found = heard(scrambled(take, slots))
    assert "Few packets" in found.notes[0] and "try" not in found.text
    assert abs(found.sample - take.starts[slots][0]) < 64


def test_few_packets_get_a_note_without_a_cause_too():
    found = heard(scrambled(clean(), np.arange(40) % 4 > 0))
    assert found.packets.total() == 40
    assert "Few packets" in found.text and "try" not in found.text


def test_a_few_bad_slots_and_middling_snrs_get_none():
    assert heard(scrambled(clean(), [7, 8])).notes == []
    assert heard(clean(snr=0).samples).notes == []


@pytest.mark.parametrize("batch", [None, 3])
def test_a_retuned_radio_is_told_and_a_pause_is_not(batch):
    take = clean()
    x, at = take.samples.copy(), take.starts[20] - 150
    x[:, at:] *= np.exp(0.9j * np.arange(x.shape[1] - at))
    found = heard(x, batch=batch)
    assert "No slot is found" in found.text and abs(found.sample - at) < 300
    noise = np.random.default_rng(0).standard_normal((2, x.shape[1] - at, 2)) @ [1, 1j]
    x[:, at:] = x[:, 20:280].std() * noise / 2**0.5
    assert heard(x, batch=batch).notes == []


def test_a_fault_that_keeps_coming_is_told_once_in_flat_memory():
    findings = Findings()
    findings.extend(Finding("a", sample, f"At {sample}.") for sample in range(5000))
    findings.extend([Finding("b", 7, "Once.")])
    assert findings.notes() == [
        "At 0. This fault comes 5,000 times in all, last at sample 4,999.",
        "Once.",
    ]
    assert len(findings.kept) == 1001


def test_dc_that_changes_with_the_gain_is_no_tone():
    x = clean(20).samples.copy()
    x[:, 28_700:] *= 10
    assert heard(x).notes == []


@pytest.mark.parametrize(("size", "code"), [(20, "conv"), (60, "conv"), (200, "ldpc")])
def test_another_packet_size_is_named(size, code):
    take = clean(6, packet_bytes=size, code=code, gap=0 if size == 20 else 300)
    assert f"--packet-bytes {size}." in heard(take.samples).text


def test_sizes_that_the_pilots_rule_out_are_not_tried(monkeypatch):
    x, tried = clean(6).samples.copy(), []
    for start in clean(6).starts:
        x[:, start + 1000 : start + 2000] = x[:, start + 2000 : start + 1000 : -1]
    find = packet_hint.find_slots
    monkeypatch.setattr(packet_hint, "find_slots", lambda *a: tried.append(a[1]) or find(*a))
    assert "the data are damaged" in heard(x).text
    assert max(layout.data_symbols for layout in tried) < 30


@pytest.mark.parametrize("by_senders", [True, False])
def test_the_truth_is_found_after_a_rate_error(by_senders, tmp_path):
    synthesize([], tmp_path / "a", slots=40, snr="all=15", channel="multipath", gap=300)
    x = open_recording(tmp_path / "a.sigmf-meta").read().numpy()
    values(resample(x, round(1.0009 * x.shape[1]), axis=1)).tofile(tmp_path / "a.sigmf-data")
    if not by_senders:
        truth = np.load(tmp_path / "a.truth.npy")
        truth["start"] = truth["start"] * 1.0009
        np.save(tmp_path / "a.truth.npy", truth)
    result = evaluate(tmp_path / "a.sigmf-meta")
    assert result.points[0].packets["phy"] == 160 and "ppm" in result.notes[0]
