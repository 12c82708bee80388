"""Setting a USRP up, against a strict mock of ``uhd``."""

import itertools
import sys

import numpy as np
import pytest

from ncma_torch import InputError
from ncma_torch.experiments import capture
from ncma_torch.experiments.radios.rigs import CellSettings, Station
from ncma_torch.hw import open_recording
from ncma_torch.hw.radio import Rig, listen
from ncma_torch.hw.usrp import Usrp
from support.usrps import SEND, check_times, opened


@pytest.mark.parametrize("rig", ["n210-pair", "n210", "n210-pps", "b210", "x310"])
def test_every_rig_records_and_sends(rig, bench):
    radio = opened(rig, 10)
    assert not radio.tuning.notes
    block = listen(radio, first := radio.now() + 2_000_000, 50_000)
    assert block.time == first and block.samples.shape[1] == 50_000 and not bench.early_timeouts
    assert listen(radio, radio.now() + 999, 10).time > first
    assert (
        radio.send(np.tile([2 + 0.5j, -2, 0.5 + 2j, -2j], 250), radio.now() + 3_000_000) == "sent"
    )
    burst = bench.bursts[0][1]
    assert burst[0, :1000].tolist() == [1 + 0.5j, -1, 0.5 + 1j, -1j] * 250
    assert np.count_nonzero(burst) == 1000


def test_the_metadata_holds_what_the_device_took(bench, ncma, tmp_path):
    bench.has_lo = False
    done = ncma(
        "capture", tmp_path / "a", "--seconds", 0.02, "--sample-rate", 4.1e6, "--rx-gain", 40
    )
    recording = check_times(tmp_path / "a.sigmf-meta")
    assert (recording.sample_rate, recording.frequency) == (100e6 / 24, 2.585e9 + 0.25)
    assert recording.samples == 83_333 and recording.channels == 2
    assert recording.metadata["global"]["ncma:rx_gain_db"] == [31.5, 31.5]
    assert done.status == 0 and "took 4166666.667" in done.err and "tx" not in bench.streams


@pytest.mark.parametrize(
    ("faults", "flags", "words"),
    [
        ({"unlocked": "lo_locked"}, (), "lo_locked stays false"),
        ({"unlocked": "mimo_locked"}, (), "mimo_locked stays false"),
        ({"unlocked": "ref_locked"}, ("--radio", "n210-pps"), "ref_locked"),
        ({"pps": False}, ("--radio", "n210-pps"), "no PPS"),
        ({"absent": True}, (), "No devices found"),
        ({"rx_faults": itertools.repeat(("timeout", 0))}, (), "nothing was recorded"),
        ({"rx_faults": itertools.repeat(("late", 0))}, (), "nothing was recorded"),
        ({}, ("--sample-rate", 25e6), "125 MB/s"),
        ({}, ("--frequency", 6e9), "check its range"),
        ({}, ("--args", "addr=192.0.2.1"), "1 board(s)"),
    ],
)
def test_a_radio_that_is_not_ready_writes_nothing(faults, flags, words, bench, refusal, tmp_path):
    vars(bench).update(faults)
    assert words in refusal("capture", tmp_path / "a", "--seconds", 0.01, *flags)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "binding", [None, "import sys; usrp = print('_ARRAY_API not found', file=sys.stderr)"]
)
def test_without_a_usable_uhd(binding, refusal, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "uhd", None)
    if binding:
        (tmp_path / "uhd.py").write_text(binding)
        monkeypatch.syspath_prepend(tmp_path)
        del sys.modules["uhd"]
    messages = refusal("capture", tmp_path / "out/a", "--seconds", 1), refusal("transmit", *SEND)
    assert all("docs/radios.md" in text and "--radio simulated" in text for text in messages)
    assert ("another numpy" in messages[0]) == bool(binding) and not (tmp_path / "out").exists()


def test_a_b210_has_deep_buffers_whatever_its_address(bench):
    Usrp(Station(radio="b210", args="serial=31").rig(CellSettings()), 0)
    assert bench.host_buffer_seconds > 0.05 and int(bench.keys["num_send_frames"]) > 100
    assert (bench.keys["serial"], bench.master) == ("31", 20e6)


@pytest.mark.parametrize(
    ("rig", "given", "args"),
    [
        ("x310", "serial=3", "master_clock_rate=200e6,serial=3"),
        ("x310", "master_clock_rate = 184.32e6", "addr=192.168.10.2,master_clock_rate=184.32e6"),
        ("n210-pair", "addr1=192.0.2.1", "addr0=192.168.10.2,addr1=192.0.2.1"),
        ("n210", "type=b200", "type=b200"),
        ("n210", "", ""),
    ],
)
def test_args_add_to_the_rigs(rig, given, args):
    assert Station(radio=rig, args=given).rig(CellSettings()).args == args


def test_a_b210_that_picks_its_clock_keeps_the_shared_time(bench):
    radio = Usrp(
        Rig(args="type=b200", subdev="A:A A:B", channels=(0, 1), time_source=("external",))
    )
    assert radio.now() / 5e6 == pytest.approx(bench.time() - 0.2, abs=1e-3)


@pytest.mark.parametrize("offset", [0.48, 0.5, -0.45])
def test_a_pps_near_the_hosts_half_second_is_refused(offset, bench, refusal):
    bench.host_offset = offset
    assert "PPS comes" in refusal("transmit", *SEND, "--radio", "n210-pps", "--timing", "shared")
    assert not bench.bursts


@pytest.mark.parametrize(
    ("rig", "asked", "taken"), [("n210-pair", 40, 31.5), ("x310", -3, 0), ("b210", 40.4, 40)]
)
def test_a_receive_gain_that_the_board_changes_is_noted(rig, asked, taken, bench, tmp_path):
    done = capture(tmp_path / "a", seconds=0.001, radio=rig, rx_gain=asked)
    assert done.notes == [f"The radio took a receive gain of {taken} dB, not {asked}."]
    assert open_recording(done.recording).metadata["global"]["ncma:rx_gain_db"] == [taken] * 2


@pytest.mark.parametrize("name", ["internal", "none"])
@pytest.mark.parametrize(
    ("args", "known"),
    [("addr=a", "none"), ("master_clock_rate=200e6", "internal"), ("type=b200", None)],
)
def test_a_boards_own_sources_go_by_either_name(name, args, known, bench, tmp_path):
    rig = tmp_path / "rig.yaml"
    rig.write_text(f"version: 1\nargs: {args}\nclock_source: {name}\ntime_source: {name}\n")
    bench.unlocked = "ref_locked"
    opened(str(rig))
    assert (bench.state["clock", 0], bench.state["time", 0]) == ("internal", known or name)


@pytest.mark.parametrize("key", ["clock_source", "time_source"])
def test_a_source_that_the_board_lacks_is_refused_with_those_it_has(key, bench):
    with pytest.raises(InputError, match=f"no {key} gpsdo; choose from .*external, mimo"):
        Usrp(Rig(args="addr=a", **{key: ("gpsdo",)}))
