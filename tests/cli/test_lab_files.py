"""Recordings as labs save them, through the commands."""

import bz2
import gzip
import io
import json
import lzma
import shutil
import zipfile

import numpy as np
import pytest
import torch
from scipy.io import wavfile
from scipy.signal import resample_poly

from ncma_torch.experiments import SlotDataset
from ncma_torch.hw import open_recording
from support.public_files import save_renew_mat
from support.wifi_transmitter import random_frame, transmit

RENEW = ("--layout", "renew-two-users")
GQRX = "gqrx_20240101_120000_2585000000_5000000_fc.raw"


@pytest.fixture
def meta(take):
    return take.recording


def packets(result):
    return [point["packets"]["phy"] for point in result["points"]]


def test_a_wav_for_each_antenna(ncma, meta, tmp_path):
    paths = [tmp_path / "a.wav", tmp_path / "b.wav"]
    for path, row in zip(paths, torch.view_as_real(open_recording(meta).read()), strict=True):
        wavfile.write(path, 5_000_000, (row / row.abs().max() * 32767).short().numpy())
    expected = packets(ncma("decode", meta, "--json").json())
    assert packets(ncma("decode", *paths, "--json").json()) == expected and expected[0] > 150


def test_gqrx_names(tmp_path):
    np.ones(9, np.complex64).tofile(path := tmp_path / GQRX)
    recording = open_recording(path)
    assert (recording.samples, recording.sample_rate, recording.frequency) == (9, 5e6, 2.585e9)
    other = open_recording(path, sample_rate=1e6)
    assert other.sample_rate == 1e6 and "named for 5000000" in other.warnings[0]


def test_other_containers_are_refused_by_name(refusal, tmp_path):
    zipfile.ZipFile(zipped := io.BytesIO(), "w").writestr("a", "b")
    kinds = {
        "TDMS": b"TDSm" + bytes(60),
        "HDF5": b"\x89HDF\r\n\x1a\n" + bytes(56),
        "gzip": gzip.compress(bytes(64)),
        "bzip2": bz2.compress(bytes(64)),
        "xz": lzma.compress(bytes(64)),
        "zip": zipped.getvalue(),
        "CSV": b"I,Q\r\n" + b"0.25,-0.5\r\n" * 99,
        "Octave": b"# Created by Octave 8.4.0\n",
    }
    for name, content in kinds.items():
        (path := tmp_path / "take.dat").write_bytes(content)
        assert name in refusal("decode", path, "--format", "cf32_le").replace(str(path), "")


def test_sigmf_with_a_data_file_of_another_ending(ncma, refusal, meta, tmp_path):
    shutil.copy(meta, named := tmp_path / "take.sigmf-meta")
    shutil.copy(meta.with_suffix(".sigmf-data"), data := tmp_path / "take.iq")
    (tmp_path / "take.txt").write_text("notes")
    for path in named, data, tmp_path:
        result = ncma("decode", path, "--json").json()
        assert packets(result)[0] > 150 and "take.iq is read" in result["notes"][0]
    shutil.copy(data, tmp_path / "take.bin")
    assert "take.bin or take.iq" in refusal("decode", named)
    assert open_recording(data).channels == 2


def test_a_folder_with_unusable_files(ncma, refusal, meta, tmp_path, monkeypatch):
    streams = json.dumps({"collection": {"core:streams": [{"name": "b"}]}})
    (tmp_path / "a.sigmf-meta").write_text(streams)
    for path in tmp_path, tmp_path / "a.sigmf-meta":
        assert "rename it to a.sigmf-collection" in refusal("decode", path)
    for ending in ".sigmf-meta", ".sigmf-data":
        shutil.copy(meta.with_suffix(ending), tmp_path / f"b{ending}")
    (tmp_path / "c.sigmf-data").write_bytes(bytes(8))
    (tmp_path / "d.sigmf-collection").write_text(streams)
    monkeypatch.chdir(tmp_path)
    result = ncma("evaluate", ".", "--json").json()
    assert [point["recording"] for point in result["points"]] == ["d.sigmf-collection"]
    assert [note.split(":")[0] for note in result["notes"][:2]] == [
        "Skipped a.sigmf-meta",
        "Skipped c.sigmf-data",
    ]


def test_wifi_counts_failed_frames(ncma, tmp_path):
    rng = np.random.default_rng(1)
    good = random_frame(rng, 60)
    bad = bytes(good[:-1]) + bytes([good[-1] ^ 1])
    for frames, failed in ((good, bad, good, bad, bad), 3), ((bad, bad), 2), ((good,), 0):
        samples = np.concatenate([np.pad(transmit(frame, 12), 300) for frame in frames])
        np.save(path := tmp_path / "a.npy", samples + 1e-3 * rng.standard_normal(len(samples)))
        done = ncma("decode", path, "--phy", "wifi", "--json")
        assert (len(done.json()["frames"]), done.json()["failed_frames"]) == (
            len(frames) - failed,
            failed,
        )
        assert (f"{failed} frame(s)" in done.err) == bool(failed) and "No frame" not in done.err


def test_wifi_at_another_rate_than_assumed(ncma, tmp_path):
    samples = np.pad(transmit(random_frame(np.random.default_rng(1), 60), 12), 300)
    np.save(path := tmp_path / "a.npy", resample_poly(samples, 5, 4))
    said = " ".join(ncma("decode", path, "--phy", "wifi").err.split())
    assert "20 MS/s was assumed" in said and "--sample-rate 25e6" in said


def test_a_missing_layout_is_named(ncma, refusal, real_data):
    assert "--layout" in refusal("evaluate", real_data / "collision")
    assert "--layout" in ncma("evaluate", real_data / "collision", "--bits", "decided").err
    assert "try --layout renew-two-users" in ncma("decode", real_data / "collision").err


def test_a_layout_is_named_for_a_file_without_bits(ncma, real_data, tmp_path):
    save_renew_mat(real_data, path := tmp_path / "rx.mat")
    assert "try --layout renew-two-users" in ncma("evaluate", path).err


def test_no_layout_is_blamed_without_evidence(ncma, real_data, tmp_path):
    assert "--layout" not in ncma("decode", real_data / "wifi/cable-06.ci16").err
    samples = np.fromfile(real_data / "collision/two-users.sigmf-data", np.complex64)
    np.save(path := tmp_path / "swapped.npy", 1j * samples.reshape(-1, 8).conj())
    notes = ncma("evaluate", path, *RENEW, "--bits", "decided").err
    assert "try --swap-iq" in notes and "--layout" not in notes


def test_decided_bits_of_the_public_file(ncma, refusal, real_data, tmp_path):
    save_renew_mat(real_data, path := tmp_path / "rx_mimo_data_08_02.mat")
    assert "--bits decided" in refusal("evaluate", path, *RENEW)
    with pytest.warns(UserWarning, match="decided from all its 8"):
        dataset = SlotDataset(path, layout="renew-two-users", bits="decided")
    known = np.moveaxis(np.load(real_data / "collision/two-users.bits.npy"), -1, 1)
    assert (dataset[0]["bits"][:4].numpy() == known.reshape(4, 46, 48)).all()

    (config := tmp_path / "job.yaml").write_text("bits: decided\nlayout: renew-two-users\n")
    options = "--pick", "0,2", "--snr", 3, "--json"
    decided = ncma("evaluate", path, "--config", config, *options).json()
    given = ncma("evaluate", real_data / "collision", *RENEW, *options).json()
    assert decided["totals"][0]["equations"] == given["totals"][0]["equations"]
    assert decided["totals"][0]["equations"]["A_I"]["uncoded"]["errors"] > 0
    assert decided["config"]["bits"] == "decided"
    assert any("decided from all its 8" in note for note in decided["notes"])
