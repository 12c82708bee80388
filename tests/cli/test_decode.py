import hashlib
import json
import shutil
import tarfile

import numpy as np
import pytest
import scipy.io
import sigmf

from ncma_torch.experiments.sources import scanning
from ncma_torch.hw import open_recording

RAW = (
    "--scheme",
    "sr-ncma",
    "--receiver",
    "ncma",
    "--format",
    "cf32_le",
    "--channels",
    2,
    "--sample-rate",
    "5e6",
)
PERIOD = 2720


@pytest.fixture
def samples(take):
    return open_recording(take.recording).read().numpy().T


@pytest.fixture
def hashes(take):
    return [
        hashlib.sha256(row).hexdigest() for row in np.load(take.truth)["payload"].reshape(-1, 60)
    ]


def listed(done):
    assert done.status == 0
    return [packet["sha256"] for packet in done.json()["packets"]]


def test_the_fixed_interface(ncma, take, hashes):
    done = ncma("decode", take.recording, "--json")
    packets, (point,) = done.json()["packets"], done.json()["points"]
    assert listed(done) == hashes and [p["stream"] for p in packets[:4]] == ["A", "B", "C_I", "C_Q"]
    assert np.abs([p["start"] for p in packets[::4]] - np.load(take.truth)["start"]).max() <= 5
    assert point["users"]["B"]["signal"]["snr_db"] == pytest.approx(14, abs=1.5)
    table = ncma("decode", take.recording).out
    assert "\nEffective: the SNR of" in table and "\nphy: with those solved" in table
    assert "\nmac: " not in table  # It has no such column.
    sigmf.fromfile(take.recording).validate()


def test_all_kinds_of_file_give_the_same_packets(
    ncma, take, samples, hashes, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    samples.tofile("both.dat")
    samples[:, 0].tofile("0.cfile")
    samples[:, 1].tofile("1.cfile")
    (np.stack([samples.real, samples.imag], -1) * 30000).astype(">i2").tofile("big.dat")
    np.save("a.npy", samples.T.astype(complex))
    scipy.io.savemat("a.mat", {"rx": samples})
    with tarfile.open("a.sigmf", "w") as archive:
        for suffix in ".sigmf-meta", ".sigmf-data":
            archive.add(take.recording.with_suffix(suffix), f"a/a{suffix}")
    big = "big.dat", "--format", "ci16_be", "--channels", 2
    for source in ("both.dat", *RAW), ("0.cfile", "1.cfile"), big, ["a.npy"], ["a.mat"], ["a"]:
        assert listed(ncma("decode", *source, "--json")) == hashes


@pytest.mark.parametrize("shift", range(-2, 3))
def test_slots_on_read_boundaries_decode_once(shift, ncma, samples, hashes, tmp_path, monkeypatch):
    monkeypatch.setattr(scanning, "_values_at_once", lambda: 2 * (4 * PERIOD + 1))
    samples[162 + 64 * shift if shift <= 0 else 160 - 3 * shift :].tofile(tmp_path / "a")
    assert listed(ncma("decode", tmp_path / "a", *RAW, "--json")) == hashes


def test_damage_costs_only_its_slots(ncma, samples, hashes, tmp_path):
    samples = samples + np.complex64(0.2 - 0.1j)
    samples[3 * PERIOD + 300 : 4 * PERIOD - 200] = np.nan
    samples[6 * PERIOD + 300 : 7 * PERIOD - 200] = 1e30
    samples = np.delete(samples, slice(10 * PERIOD + 1200, 11 * PERIOD + 1500), 0)
    (tmp_path / "a").write_bytes(samples.tobytes()[: -16 * 900 - 3])
    done = ncma("decode", tmp_path / "a", *RAW, "--json")
    assert listed(done) == [h for i, h in enumerate(hashes) if i // 4 not in (3, 6, 10, 11, 39)]
    assert "1 slot(s)" in done.err and len(done.json()["notes"]) == 2


def test_a_marked_gap_is_never_joined(ncma, take, samples, hashes, tmp_path):
    metadata, cut = json.loads(take.recording.read_text()), 5 * PERIOD + 1500
    metadata["captures"] = [
        {"core:sample_start": 0, "core:global_index": 0},
        {"core:sample_start": cut, "core:global_index": cut + 10},
    ]
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(metadata))
    np.delete(samples, slice(cut, cut + 10), 0).tofile(tmp_path / "a.sigmf-data")
    done = ncma("decode", tmp_path / "a", "--json")
    assert listed(done) == hashes[:20] + hashes[24:] and "lacks 10 samples" in done.err


@pytest.mark.parametrize("level", [0, 1])
def test_noise_and_zeros(level, ncma, tmp_path):
    (level * np.random.default_rng(0).standard_normal(400_000, np.float32)).tofile(tmp_path / "a")
    extras = "-o", tmp_path / "out", "--figure", tmp_path / "f"
    done = ncma("decode", tmp_path / "a", *RAW, *extras, "--json")
    assert listed(done) == [] and "No whole slot found" in done.err


def test_hints(ncma, refusal, take, samples, tmp_path):
    samples.tofile(path := tmp_path / "a")
    assert "--format cf32_le" in ncma("decode", path, "--format", "ci16_le", "--channels", 2).err
    assert "try --packet-bytes 64" in ncma("decode", path, *RAW, "--packet-bytes", 40).err
    assert "leave --scheme out" in refusal("decode", take.recording, "--scheme", "dr-ncma")
    assert "mmse-sic" in refusal("decode", take.recording, "--receiver", "tdma")


def test_other_tools_recordings(ncma, real_data):
    for name in "usrp-x410", "numeric-datetime":
        assert listed(ncma("decode", real_data / "sigmf" / name, "--json")) == []


def test_annotations_keep_what_was_there(ncma, refusal, take, tmp_path):
    shutil.copy(take.recording.with_suffix(".sigmf-data"), tmp_path / "a.sigmf-data")
    metadata = json.loads(take.recording.read_text())
    metadata["annotations"] = [{"core:sample_start": 5000, "core:comment": "door opened"}]
    (path := tmp_path / "a.sigmf-meta").write_text(json.dumps(metadata))
    assert "--overwrite" in refusal("decode", path, "--annotations", path)
    for name in path, path, tmp_path / "b.sigmf-meta":
        assert ncma("decode", path, "--annotations", name, "--overwrite").status == 0
        written = sigmf.fromfile(name)
        written.validate()
        annotations = written.get_annotations()
        assert len(annotations) == 41 and annotations[2]["core:comment"] == "door opened"
        assert (
            annotations[0]["core:label"] == "A B C_I C_Q" and written.sample_count == take.samples
        )
