"""Files that GNU Radio 3.10.12 wrote, through ``gnuradio/record.py``."""

import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ncma_torch.errors import InputError
from ncma_torch.hw import gnuradio, open_recording

RAMP = np.arange(120) * (1 - 1j)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).with_name("gnuradio"), tmp_path / "written")


def set_field(content, key, value, start=0):
    at = content.index(key, start) + len(key) + 1
    return content[:at] + struct.pack(">Q", value) + content[at + 8 :]


@pytest.mark.parametrize("name", ["inline.dat", "detached.dat", "detached.dat.hdr"])
def test_segments_times_and_tags(folder, name):
    recording = open_recording(folder / name)
    assert_array_equal(recording.read()[0], RAMP)
    assert_array_equal(recording.read(24, 40)[0], RAMP[24:64])
    assert (recording.sample_rate, recording.frequency) == (5e6, 2.585e9)
    assert (recording.format, recording.gaps, recording.warnings) == ("cf32_le", ((90, 1234),), ())


def test_dictionaries_of_older_releases(folder):
    path = folder / "inline.dat"
    path.write_bytes(path.read_bytes().replace(b"\x09\x07\x02\x00", b"\x07\x07\x02\x00"))
    assert_array_equal(open_recording(path).read()[0], RAMP)


def test_vectors_shorts_and_real_items(folder):
    assert_array_equal(open_recording(folder / "two.dat").read(), RAMP.reshape(-1, 2).T)
    assert_array_equal(open_recording(folder / "shorts.dat").read()[0], RAMP / 2**15)
    with pytest.raises(InputError, match="real, not IQ"):
        open_recording(folder / "real.dat")
    assert open_recording(folder / "real.dat", format="fc32").samples == 4


@pytest.mark.parametrize("name", ["inline.dat", "detached.dat.hdr"])
def test_a_killed_flowgraph_leaves_the_last_size_at_zero(folder, name):
    content = (path := folder / name).read_bytes()
    path.write_bytes(set_field(content, b"bytes", 0, content.rindex(b"bytes")))
    recording = open_recording(path)
    assert_array_equal(recording.read()[0], RAMP)
    assert "unfinished" in recording.warnings[0]


def test_cut_files_and_limits(folder, monkeypatch):
    content = (path := folder / "inline.dat").read_bytes()
    for lacking, left in (16, 118), (60, 115):  # In the last samples, and in their header.
        path.write_bytes(content[:-lacking])
        recording = open_recording(path)
        assert_array_equal(recording.read()[0], RAMP[:left])
        assert recording.warnings
    path.write_bytes(set_field(content, b"strt", 1 << 40))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        open_recording(path)
    monkeypatch.setattr(gnuradio, "MAX_SEGMENTS", 3)
    with pytest.raises(InputError, match="over 3 segments"):
        open_recording(folder / "detached.dat")
    (folder / "detached.dat").unlink()
    with pytest.raises(InputError, match="not beside it"):
        open_recording(folder / "detached.dat.hdr")
