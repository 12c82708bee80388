import json

import numpy as np
import pytest


def test_a_real_capture(ncma, real_data):
    arguments = "decode", real_data / "wifi/cable-36.ci16", "--phy", "wifi", "--format", "ci16_le"
    frames = ncma(*arguments, "--json").json()["frames"]
    listed = json.dumps(json.loads((real_data / "wifi/frames.json").read_text()))
    assert len(frames) > 5 and all(frame["sha256"] in listed for frame in frames)
    assert {"start", "rate_mbps", "length"} <= frames[0].keys()
    assert frames[0]["sha256"][:16] in ncma(*arguments).out


def test_data_that_looks_like_a_header_is_no_failed_frame(ncma, real_data):
    result = ncma("decode", real_data / "wifi/cable-06.ci16", "--phy", "wifi", "--json").json()
    assert (len(result["frames"]), result["failed_frames"]) == (20, 0)


def test_a_wrong_format_gets_a_hint(ncma, real_data):
    done = ncma("decode", real_data / "wifi/cable-36.ci16", "--phy", "wifi", "--format", "cf32_le")
    assert done.status == 0 and "ci16_le" in done.err


@pytest.mark.parametrize("level", [0, 1])
def test_nothing_found(level, ncma, tmp_path):
    samples = level * np.random.default_rng(0).standard_normal(40_000, np.float32)
    samples.tofile(path := tmp_path / "quiet.cf32")
    done = ncma("decode", path, "--phy", "wifi", "--json")
    assert (done.status, done.json()["frames"]) == (0, []) and "No frame found" in done.err


@pytest.mark.parametrize("command", [("decode", "--phy", "wifi"), ("evaluate",)])
def test_missing_empty_and_real_recordings(command, refusal, tmp_path, real_data):
    assert "gone\\x1b[2J.cf32" in refusal(*command, tmp_path / "gone\x1b[2J.cf32")
    (empty := tmp_path / "empty.cf32").touch()
    assert "is empty" in refusal(*command, empty)
    assert "real" in refusal(*command, real_data / "sigmf/real-valued")
