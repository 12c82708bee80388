"""The UHD code, against a strict stand-in. No test opens or searches for a device."""

import errno
import itertools
import json
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import sigmf

from ncma_torch import InputError
from ncma_torch.experiments import capture, transmit_experiment, transmit_packets
from ncma_torch.experiments.radios import live
from ncma_torch.experiments.radios.rigs import CellSettings, Schedule, Station
from ncma_torch.hw import open_recording, recorder, usrp_setup
from ncma_torch.hw.radio import Rig, listen
from ncma_torch.hw.usrp import Usrp
from support import strict_uhd
from support.uhd_bench import Bench

SEND = "--frequency", 2.585e9, "--gain", 10, "--seconds", 0.5


@pytest.fixture
def bench(monkeypatch):
    bench = Bench()
    monkeypatch.setitem(sys.modules, "uhd", strict_uhd.module(bench))
    monkeypatch.setattr(usrp_setup, "time", bench)
    return bench


def opened(name, gain=None):
    return Usrp(Station(radio=name).rig(CellSettings()), gain)


def check_times(path):
    """The recording is valid, and every sample lies at its true place in the stream."""
    sigmf.fromfile(path).validate()
    recording = open_recording(path)
    samples = recording.read().numpy()
    lost = np.zeros(recording.samples, np.int64)
    for index, count in recording.gaps:
        lost[index:] += count
    times = np.rint(samples.real * 65536).astype(int) - np.arange(recording.samples) - lost
    assert len(np.unique(times % 32768)) == 1 and not recording.warnings
    assert (samples.imag == 0.25 * np.arange(recording.channels)[:, None]).all()
    return recording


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


def test_every_loss_is_a_gap_of_the_right_length(bench, tmp_path):
    bench.rx_faults = iter(
        [("late", 0)]
        + [("short", 9999)] * 7
        + [("overflow", 5000), ("short", 1), ("dropped", 363), ("timeout", 0), ("short", 700)]
        + [("timeout", 0), ("short", 20), ("alignment", 11), ("bad_packet", 6)]
    )
    done = capture(tmp_path / "a", seconds=0.02, radio="x310")
    recording = check_times(done.recording)
    assert [count for _, count in recording.gaps] == [5000, 363, 17] and done.gaps == 3
    assert recording.samples + done.lost_samples == 100_000 and done.stopped is None


@pytest.mark.parametrize("fault", ["timeout", "unplugged"])
def test_a_lost_device_leaves_all_that_arrived(fault, bench, ncma, tmp_path):
    bench.rx_faults = itertools.chain([("short", 10_000)] * 8, itertools.repeat((fault, 0)))
    done = ncma("capture", tmp_path / "a", "--seconds", 1)
    assert done.status == 1 and "ended early" in done.err
    assert check_times(tmp_path / "a.sigmf-meta").samples == 30_000


def test_ctrl_c_leaves_all_that_arrived(bench, tmp_path):
    def press(seconds, _):
        if seconds:
            signal.default_int_handler(signal.SIGINT, None)

    bench.rx_faults = (time.sleep(0.005) or ("short", 10_001) for _ in itertools.count())
    done = capture(tmp_path / "a", seconds=2, watch=press)
    assert done.stopped == "interrupted" and 0 < check_times(done.recording).samples == done.samples
    assert (done.samples + 50_000) % 10_001 == 0


def test_a_full_disk_leaves_all_that_fitted(bench, tmp_path, monkeypatch):
    append = recorder.Recorder._append

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    class Small:
        def __init__(self, file):
            self.file = file

        def write(self, data):
            if not (room := 1_000_003 - self.file.tell()):
                monkeypatch.setattr(Path, "write_text", full)
                full()
            return self.file.write(data[:room])

    monkeypatch.setattr(recorder.Recorder, "_append", lambda self, f, b: append(self, Small(f), b))
    monkeypatch.setattr(recorder, "QUEUE_BYTES", 1 << 20)
    done = capture(tmp_path / "a", seconds=1)
    assert (
        "No space" in done.stopped and check_times(done.recording).samples == 62_500 == done.samples
    )


@pytest.mark.parametrize("peak", [(1, 1), (-1, 0), (0, 1j), (-1j, 1)])
def test_clipping_is_reported(peak, bench, ncma, tmp_path):
    """Every tenth sample has a rail at full scale. The others exceed it only in magnitude."""
    bench.signal = lambda first, count: np.where(
        (first + np.arange(count)) % 10 == 0, np.array(peak)[:, None], 0.9 - 0.9j
    )
    done = ncma("capture", tmp_path / "a", "--seconds", 0.002, "--format", "sc16", "--json")
    assert done.json()["recordings"][0]["clipped_samples"] == 1000 and "--rx-gain" in done.err


def test_slow_decoding_costs_the_recording_nothing(bench, tmp_path, monkeypatch):
    monkeypatch.setattr(live, "_MOST_LAG", 0.002)
    monkeypatch.setattr(live, "scan", lambda *_, **__: time.sleep(0.3) or ())
    done = capture(tmp_path / "a", seconds=0.2, live=True)
    assert check_times(done.recording).samples == 1_000_000 and "skipped" in done.notes[0]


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


def test_bursts_on_a_shared_time_and_what_becomes_of_them(bench):
    bench.tx_faults = iter([None, "underflow", "time_error", "seq_error", "silence"])
    bench.tx_room = itertools.cycle([0, 100_000, 7, 1 << 20])
    done = transmit_packets(radio="n210-pps", timing="shared", frequency=2.5e9, gain=3, seconds=1.2)
    schedule = Schedule.of(CellSettings(), 5e6)
    assert done.bursts == {"sent": len(bench.bursts) - 4, "late": 1, "underflow": 1, "lost": 2}
    assert {time % schedule.cycle for time, _ in bench.bursts} == {schedule.lead}
    lengths = {len(np.trim_zeros(burst[0], "b")) for _, burst in bench.bursts}
    assert lengths == {schedule.slots * schedule.period - 160}
    assert bench.ticks() / 5e6 == pytest.approx(bench.time() - 0.2, abs=1e-3)
    assert bench.streams["tx"].args._text == "underflow_policy=next_burst"


def test_a_burst_whose_time_has_passed_is_late(bench):
    radio = opened("n210", 0)
    assert radio.send(np.zeros(10), radio.now() - 5) == "late"
    assert radio.send(np.zeros(10), radio.now() + 5) == "sent"
    with pytest.raises(InputError, match="not open for transmitting"):
        radio.close() or radio.send(np.zeros(10), radio.now() + 5)


def test_without_a_beacon_nothing_is_sent(bench, ncma):
    done = ncma("transmit", *SEND, "--json")
    assert done.status == 1 and done.json()["missed_beacons"] > 0 and not bench.bursts


def test_nothing_is_transmitted_on_defaults(bench, refusal, tmp_path):
    for arguments in (
        ("transmit", *SEND[2:]),
        ("transmit", *SEND[:2], *SEND[4:]),
        ("transmit", "--experiment", "paper"),
        ("capture", tmp_path / "a", "--seconds", 1, "--beacon-gain", 5),
        ("capture", tmp_path / "a", "--experiment", "paper"),
    ):
        assert "on defaults" in refusal(*arguments)
    assert "PPS" in refusal("transmit", *SEND, "--timing", "shared") and bench.opened is None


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
    assert all("python3-uhd" in text and "Windows" in text for text in messages)
    assert ("another numpy" in messages[0]) == bool(binding) and not (tmp_path / "out").exists()


def test_an_existing_recording_is_kept(bench, refusal, tmp_path):
    (path := tmp_path / "a.sigmf-meta").write_text("{}")
    assert "--overwrite" in refusal("capture", tmp_path / "a", "--seconds", 0.01)
    bench.absent = True
    refusal("capture", tmp_path / "a", "--seconds", 0.01, "--overwrite")
    assert json.loads(path.read_text()) == {}


def test_a_file_whose_burst_failed_goes_out_again(bench, tmp_path):
    (path := tmp_path / "a").write_text("short")
    bench.tx_faults = iter(["time_error"])
    done = transmit_packets(path, radio="n210-pps", timing="shared", frequency=2.5e9, gain=3)
    assert done.complete and (done.bursts["late"], done.bursts["sent"]) == (1, 1)
    assert np.array_equal(bench.bursts[0][1], bench.bursts[1][1])


@pytest.mark.parametrize("rig", ["b210", "x310"])
def test_a_restart_between_samples_invents_no_gap(rig, bench, tmp_path):
    losses = [100.5, 200.25, 300.25, 400.5, 77]
    runs = ([("overflow", lost)] + [("short", 101)] * 30 for lost in losses)
    bench.rx_faults = itertools.chain([("short", 10_001)] * 6, *runs)
    done = capture(tmp_path / "a", seconds=0.01, radio=rig)
    assert done.stopped is None
    assert [count for _, count in check_times(done.recording).gaps] == [101, 200, 300, 401, 77]


@pytest.mark.parametrize("rig", ["n210", "n210-pair"])
def test_an_n210_is_restarted_after_each_overrun(rig, bench, tmp_path):
    bench.rx_faults = itertools.cycle([("short", 999), ("overflow", 0)])
    done = capture(tmp_path / "a", seconds=2, radio=rig)
    assert done.stopped is None and len(check_times(done.recording).gaps) == done.gaps > 20
    assert done.samples + done.lost_samples == 10_000_000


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


def test_an_x310_ends_a_burst_that_underflows(bench):
    radio, bench.underflows = opened("x310", 0), iter([1000])
    assert radio.send(np.ones(600_000), radio.now() + 999) == "underflow"
    assert bench.bursts[0][1].shape[1] < 300_000
    assert radio.send(np.ones(600_000), radio.now() + 999) == "sent"


def test_ten_thousand_gaps_cost_alike_and_are_always_on_disk(bench, tmp_path, monkeypatch):
    append, write_text, written, seen = recorder.Recorder._append, Path.write_text, [], []

    def counted(path, text, **options):
        written.append(len(text))
        assert sum(written) < 20e6, "the metadata is rewritten too often"
        return write_text(path, text, **options)

    def as_if_killed(self, file, block):
        append(self, file, block)
        if len(self.captures) in (2, 30, 1000):
            seen.append(len(check_times(self.meta).gaps))

    monkeypatch.setattr(Path, "write_text", counted)
    monkeypatch.setattr(recorder.Recorder, "_append", as_if_killed)
    losses = [("dropped", 3), ("short", 2)] * 10_000
    bench.rx_faults = iter([("short", 10_001)] * 5 + losses)
    done = capture(tmp_path / "a", seconds=0.011)
    assert done.stopped is None and seen == [1, 29, 999]
    assert [count for _, count in open_recording(done.recording).gaps] == [3] * 10_000


def test_a_signal_gives_its_status_and_keeps_the_samples(bench, ncma, tmp_path, monkeypatch):
    def press(*_):
        raise KeyboardInterrupt

    record = recorder.Recorder.record
    monkeypatch.setattr(
        recorder.Recorder,
        "record",
        lambda self, *a: record(self, *a[:3], lambda: self.samples and press()),
    )
    bench.rx_faults = (time.sleep(0.005) or ("short", 10_001) for _ in itertools.count())
    done = ncma("capture", tmp_path / "a", "--seconds", 2, "--json")
    assert done.status == 130
    assert done.json()["recordings"][0]["samples"] == check_times(tmp_path / "a.sigmf-meta").samples


def test_transmit_succeeds_only_if_every_burst_went_out(bench, ncma):
    flags = "transmit", *SEND, "--radio", "n210-pps", "--timing", "shared", "--json"
    bench.tx_faults = iter(["underflow"])
    assert ncma(*flags).status == 1


def test_an_interrupted_transmission_reports_and_gives_130(bench, ncma):
    bench.tx_faults = (n and signal.default_int_handler(2, None) for n in (None, 1))
    done = ncma("transmit", *SEND, "--radio", "n210-pps", "--timing", "shared", "--json")
    assert done.status == 130 and done.json()["bursts"]["sent"] == 1


def test_annotations_under_another_name_are_a_conforming_recording(bench, ncma, tmp_path):
    capture(tmp_path / "a", seconds=0.002)
    ncma("decode", tmp_path / "a", "--annotations", tmp_path / "b")
    bench.__init__()
    capture(tmp_path / "a", seconds=0.001, overwrite=True)
    marked = check_times(tmp_path / "b.sigmf-meta")
    assert "core:dataset" not in marked.metadata["global"] and marked.samples == 10_000
    described = (Path(__file__).parents[2] / "ncma.sigmf-ext.md").read_text()
    own = [key[5:] for key in marked.metadata["global"] if key.startswith("ncma:")]
    assert "code" in own and all(f"`{key}`" in described for key in own)


@pytest.mark.parametrize("room", [1 << 30, 90_001])
def test_an_underflow_in_any_part_of_a_burst_shifts_nothing(room, bench):
    radio, bench.tx_room = opened("x310", 0), itertools.repeat(room)
    ramp = (np.arange(1, 348_001) / 2**19).astype(np.complex64)
    for part in range(-(-len(ramp) // min(room, 1 << 18))):
        bench.underflows = iter([0] * part + [500])
        assert radio.send(ramp, radio.now() + 999) == "underflow"
        (sent,) = bench.bursts[-1][1]
        assert np.array_equal(sent[sent != 0], ramp[np.flatnonzero(sent)])


@pytest.mark.parametrize(
    ("rig", "asked", "taken"), [("n210-pair", 40, 31.5), ("x310", -3, 0), ("b210", 40.4, 40)]
)
def test_a_receive_gain_that_the_board_changes_is_noted(rig, asked, taken, bench, tmp_path):
    done = capture(tmp_path / "a", seconds=0.001, radio=rig, rx_gain=asked)
    assert done.notes == [f"The radio took a receive gain of {taken} dB, not {asked}."]
    assert open_recording(done.recording).metadata["global"]["ncma:rx_gain_db"] == [taken] * 2


@pytest.mark.parametrize(("asked", "taken"), [(36, 31.5), (10.3, 10.5), (10, 10)])
def test_the_transmit_gain_is_read_back(asked, taken, bench):
    done = transmit_packets(
        radio="n210-pps", timing="shared", frequency=2.5e9, gain=asked, seconds=0.01
    )
    note = f"The radio took a transmit gain of {taken} dB, not {asked}."
    assert done.tx_gain_db == taken and done.notes == [note] * (asked != taken)


@pytest.mark.parametrize("rig", ["n210", "b210", "x310"])
def test_nothing_is_sent_louder_than_asked(rig, bench, refusal, tmp_path):
    for command in (
        ("transmit", *SEND[:2], "--gain", -10),
        ("capture", tmp_path / "a", *SEND[:2], "--beacon-gain", -10),
    ):
        bench.__init__()
        assert "0 dB, not -10" in refusal(*command, "--seconds", 0.5, "--radio", rig)
        assert not bench.bursts


@pytest.mark.parametrize(
    ("steps", "words"),
    [([30, 32, 34, 36], "31.5 dB, not 32"), ([5, -5], "0 dB, not -5"), (9.2, "9 dB, not 9.2")],
)
def test_an_experiment_needs_the_gains_that_its_recordings_will_state(steps, words, bench):
    stations = {user: {"radio": "n210", "gain": steps} for user in "ABC"}
    with pytest.raises(InputError, match=words):
        transmit_experiment("rehearsal", "C", stations=stations, watch=lambda _: pytest.fail("ran"))
    assert not bench.bursts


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
