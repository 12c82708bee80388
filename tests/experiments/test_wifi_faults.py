import json
import re

import numpy as np
import pytest
from scipy.signal import resample_poly

from ncma_torch.experiments import decode_wifi
from ncma_torch.hw import open_recording
from support import wifi_transmitter as radio
from support.wifi_damage import clean, heard


def swapped(x):
    return 1j * x.conj()


def advised(text):
    """The flags that a hint names, as arguments."""
    found = re.findall(
        r"--(swap-iq|signal-offset|signal-rate|sample-rate)(?: (-?\d[\d.e]*\d))?", text
    )
    return {key.replace("-", "_"): float(value) if value else True for key, value in found}


@pytest.mark.parametrize(
    ("up", "hertz", "swap"), [(1, 0, True), (1, 550e3, False), (1, -7.3e6, True), (2, 9e6, False)]
)
def test_a_hint_names_the_flags_with_which_all_decode(up, hertz, swap):
    sent = clean(10)
    x = radio.shifted(resample_poly(sent.samples, up, 1, axis=1), hertz / up)
    x = swapped(x) if swap else x
    got = heard(x)
    if got.packets != sent.packets:
        flags = advised(got.notes[-1])
        assert flags.get("signal_offset", 0) == pytest.approx(hertz, abs=25e3)
        assert (flags.get("swap_iq", False), flags.get("sample_rate", 20e6)) == (swap, up * 20e6)
        got = heard(x, **flags)
        assert got.notes == []
    assert got.packets == sent.packets


def test_a_half_clocked_channel_in_a_faster_recording():
    sent = clean(10)
    x = resample_poly(sent.samples, 5, 4, axis=1)
    got = heard(x, sample_rate=12.5e6, signal_rate=10e6)
    assert (got.packets, got.notes) == (sent.packets, [])


@pytest.mark.parametrize(("db", "hertz"), [(-3, 1.1e6), (-10, -3.75e6), (35, 9.3e6)])
def test_a_tone_is_removed_and_noted(db, hertz):
    sent = clean(10)
    got = heard(
        sent.samples + radio.shifted(np.full(sent.samples.shape, 10 ** (db / 20 - 1)), hertz)
    )
    assert got.packets == sent.packets and len(got.notes) == 1
    kilohertz, level = re.search(r"tone at (\S+) kHz.* of (\S+) dB", got.text).groups()
    assert float(kilohertz.replace(",", "")) == pytest.approx(hertz / 1e3, abs=1)
    assert float(level) == pytest.approx(db, abs=1.5) and "10 of 10 frame(s)" in got.text


def test_clicks_are_blanked_and_noted_from_where_they_start():
    sent = clean(10)
    x = sent.samples.copy()
    x[0, sent.starts[4] + 500 :: 500] += 5j
    got = heard(x)
    assert got.packets == sent.packets and len(got.notes) == 1 and "clicks" in got.text
    assert got.sample == pytest.approx(sent.starts[4], abs=16)


def test_a_dead_antenna_is_noted():
    sent = clean(10, antennas=2)
    x = sent.samples.copy()
    x[1] = radio.noisy(np.random.default_rng(1), 0 * x[1], 45)
    got = heard(x)
    assert got.packets == sent.packets and len(got.notes) == 1 and "Antenna 1" in got.text


def test_real_captures_get_no_note_but_on_later_standards(real_data):
    for path in (real_data / "wifi").glob("*.ci16"):
        notes = decode_wifi(open_recording(path, format="ci16_le")).notes
        assert [text for text in notes if "802.11n" not in text] == []


@pytest.fixture
def folder(tmp_path):
    """Ten frames, and deeper down six, beside a recording that is too slow for Wi-Fi."""
    for name, frames, rate in ("a", 10, 20e6), ("day/2/b", 6, 20e6), ("slow", 6, 1e6):
        (path := tmp_path / f"{name}.sigmf-data").parent.mkdir(parents=True, exist_ok=True)
        clean(frames).samples.tofile(path)
        fields = {"core:datatype": "cf32_le", "core:sample_rate": rate, "core:version": "1.0.0"}
        path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": fields}))
    return tmp_path


def test_a_folder_to_any_depth(ncma, folder):
    done = ncma("decode", folder, "--phy", "wifi", "--json")
    result, frames = done.json(), decode_wifi(folder)
    assert [each["passed_frames"] for each in result["recordings"]] == [10, 6]
    listed = [(each["recording"], each["sha256"]) for each in result["frames"]]
    assert listed == [(each.recording, each.sha256) for each in frames]
    assert "a.sigmf" in listed[9][0] and "b.sigmf" in listed[10][0]
    assert result["notes"] == frames.notes and "Skipped slow" in frames.notes[0] in done.err


def test_several_files(ncma, folder):
    def count(*arguments):
        return ncma("decode", *arguments, "--phy", "wifi").out.splitlines()[-1].split()[0]

    assert count(folder / "a.sigmf-meta", folder / "day/2/b.sigmf-meta") == "16"
    paths = [folder / "left.cf32", folder / "right.cf32"]
    for path, samples in zip(paths, clean(10, antennas=2).samples, strict=True):
        samples.tofile(path)
    assert (count(*paths), count(*paths, "--separate")) == ("10", "20")


@pytest.mark.parametrize(("length", "idle"), [(4000, 0), (100, 600_000)])
def test_the_offset_of_one_frame_that_is_long_or_lonely(length, idle):
    x = np.pad(clean(1, length=length).samples, ((0, 0), (idle, idle)))
    got = heard(radio.shifted(radio.noisy(np.random.default_rng(1), x, 45), 2e6))
    assert advised(got.notes[-1]) == {"signal_offset": pytest.approx(2.02e6, abs=5e3)}


def test_a_weak_tone_on_a_pilot_of_64_qam():
    rng = np.random.default_rng(0)
    frames, x = radio.burst(rng, 54, 500, 10)
    got = heard(radio.noisy(rng, x, 30)[None] + radio.shifted(np.full(len(x), 0.1), 2.1875e6))
    assert list(got.packets) == frames and len(got.notes) == 1 and "tone at +2,187." in got.text


def test_annotations_hold_the_frames_and_the_faults(ncma, refusal, folder):
    sent = clean(10)
    tone = radio.shifted(np.full(sent.samples.shape, 0.1), 1.1e6)
    (sent.samples + tone).astype("<c8").tofile(folder / "a.sigmf-data")
    command = "decode", folder / "a.sigmf-meta", "--phy", "wifi", "--annotations", folder / "marked"
    notes = ncma(*command, "--json").json()["notes"]
    written = json.loads((folder / "marked.sigmf-meta").read_text())
    fault, *frames = written["annotations"]
    assert [fault["core:comment"]] == notes == written["global"]["ncma:notes"]
    assert [each["core:sample_start"] for each in frames] == pytest.approx(sent.starts, abs=4)
    assert {each["core:sample_count"] for each in frames} == {np.diff(sent.starts)[0] - 300}
    assert "--overwrite" in refusal(*command)
    ncma("decode", folder / "day", folder / "a.sigmf-meta", *command[2:5], folder / "all")
    assert len(list((folder / "all").rglob("*.sigmf-meta"))) == 2


def test_the_first_frame_that_fails_is_named():
    sent = clean(10)
    x = sent.samples.copy()
    for start in sent.starts[[3, 7]]:
        x[:, start + 800 : start + 1600] = x[:, start + 1600 : start + 2400] * 0.9
    got = heard(x)
    assert got.packets.total() == 8 and got.text.startswith("2 frame(s)")
    assert got.sample == pytest.approx(sent.starts[3], abs=4)


def test_a_radio_that_is_retuned_midway():
    sent = clean(20)
    x, place = sent.samples.copy(), sent.starts[8] - 100
    x[:, place:] = radio.shifted(x[:, place:], -3e6)
    got = heard(x)
    assert got.packets.total() == 8 and got.sample == pytest.approx(place, abs=3200)
    assert heard(x, **advised(got.notes[0])).packets.total() == 12
