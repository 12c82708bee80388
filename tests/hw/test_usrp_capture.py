"""Recording with a USRP, against a strict mock of ``uhd``."""

import errno
import itertools
import json
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from ncma_torch.experiments import capture
from ncma_torch.experiments.radios import live
from ncma_torch.hw import open_recording, recorder
from support.usrps import check_times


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


def test_an_existing_recording_is_kept(bench, refusal, tmp_path):
    (path := tmp_path / "a.sigmf-meta").write_text("{}")
    assert "--overwrite" in refusal("capture", tmp_path / "a", "--seconds", 0.01)
    bench.absent = True
    refusal("capture", tmp_path / "a", "--seconds", 0.01, "--overwrite")
    assert json.loads(path.read_text()) == {}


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
    assert done.err.splitlines()[-1].startswith("Stopped by Ctrl-C. What was written is kept.")
    assert done.json()["recordings"][0]["samples"] == check_times(tmp_path / "a.sigmf-meta").samples


def test_a_signal_before_any_sample_says_so(bench, ncma, tmp_path, monkeypatch):
    def interrupted(self, *_):
        self.stopped, self.interrupt = "interrupted", KeyboardInterrupt()

    monkeypatch.setattr(recorder.Recorder, "record", interrupted)
    done = ncma("capture", tmp_path / "a", "--seconds", 2)
    assert done.status == 130 and "is kept" not in done.err
    assert done.err.endswith("Stopped by Ctrl-C. Nothing was recorded.\n")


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
