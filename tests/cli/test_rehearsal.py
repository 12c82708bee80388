"""Whole experiments on simulated radios."""

import functools
import math
import random

import numpy as np
import pytest

from ncma_torch import InputError
from ncma_torch.experiments import SlotDataset, capture, decode, evaluate
from ncma_torch.experiments.radios import stations
from ncma_torch.experiments.radios.base_station import BaseStation
from ncma_torch.experiments.radios.beacon import Beacon, acknowledgement, find_beacon
from ncma_torch.experiments.radios.rigs import CellSettings, Station
from ncma_torch.experiments.radios.uplink import Outbox, Uplink
from ncma_torch.experiments.transfer.sending import SentFile
from ncma_torch.hw.simulated_radio import Air, SimulatedRadio


def test_the_beacon_gives_time_frequency_and_acknowledgements():
    beacon = Beacon(7, 2, (acknowledgement({0, 1, 3, 65, 66}, 0), (0, 0), (5, 0), (0, 0)))
    assert beacon.acknowledged[0] == (2, 2 + (1 << 63))
    samples = np.pad(beacon.waveform(), 500) * np.exp(2j * math.pi * 0.002 * np.arange(3560))
    heard, start, offset = find_beacon(samples[None].astype(np.complex64))
    assert (heard, start) == (beacon, 500) and offset == pytest.approx(0.002, rel=1e-3)


def test_an_experiment_leaves_a_folder_to_evaluate_and_train_on(ncma, tmp_path):
    (config := tmp_path / "e.yaml").write_text(
        "{radio: simulated, frequency: 2.585e9, beacon_gain: 30, slots: 100, "
        "start_seconds: 0, stations: {"
        "A: {radio: simulated, gain: 22}, B: {radio: simulated, gain: 22},"
        "C: {radio: simulated, gain: [22, 28]}}}"
    )
    folder = tmp_path / "run"
    assert ncma("capture", folder, "--experiment", config).status == 0
    result = evaluate(folder)
    points = result.points
    assert "swapped" not in " ".join(result.notes)  # The beacon is, on purpose.
    for point, snr in zip(points, (10, 16), strict=True):
        assert (point.slots, point.missed_slots, point.false_slots, point.wrong_packets) == (
            128,
            0,
            0,
            0,
        )
        assert point.throughput["phy"] > 3.9
        assert point.users["C"].signal.snr_db == pytest.approx(snr, abs=1.5)
        # The radios are up to 13 kHz apart, and each user has corrected that in advance.
        assert all(abs(user.signal.frequency_offset_hz) < 100 for user in point.users.values())
    assert SlotDataset(folder).batch(range(0, 256, 9)).known.all()
    assert (
        ncma(
            "train", "--recordings", folder, "--steps", 1, "--batch", 2, "-o", tmp_path / "m"
        ).status
        == 0
    )


def test_a_rehearsal_too_short_for_a_burst_says_so(ncma, tmp_path):
    done = ncma("capture", tmp_path / "a", "--seconds", 0.01, "--radio", "simulated")
    assert done.status == 0 and "may hold no slot; give --seconds 0.4 or more" in done.err


def test_live_decoding_on_a_shared_time(tmp_path):
    done = capture(tmp_path / "a", seconds=0.4, radio="simulated", live=True)
    assert not any("no slot" in note for note in done.notes)
    (later,) = decode(done.recording).points
    assert done.live.slots == later.slots > 150 and done.live.packets == later.packets
    assert done.live.users["B"].signal.snr_db == pytest.approx(8, abs=1)


def test_three_files_get_through_with_acknowledgements(tmp_path):
    cell, air = CellSettings(), Air(3)
    rig, sent = Station(radio="simulated").rig(cell), cell.frame_format()
    scheme, lengths = sent.scheme, sent.message_packets
    base, uplinks = SimulatedRadio(air, rig, 30, duplex=True), []
    for user, length in enumerate(lengths):
        (path := tmp_path / str(user)).write_bytes(random.Random(user).randbytes(5000))
        outbox = Outbox(SentFile(path, scheme, user, length, 60), 1.0)
        uplinks.append(Uplink(SimulatedRadio(air, rig, 14), rig, cell, user, [14], outbox))

    def watch(*_):
        if all(uplink.report.complete for uplink in uplinks):
            raise KeyboardInterrupt

    runs = [(uplink.radio, functools.partial(uplink.run, True, 8)) for uplink in uplinks]
    with stations._running(air, runs), BaseStation(base, rig, cell, "ci16_le") as station:
        done = station.record(tmp_path / "a.sigmf-meta", 8, True, watch)
    assert done.stopped == "interrupted"
    assert all(file.complete for file in decode(done.recording, output=tmp_path / "out").files)
    assert (tmp_path / "out/C.bin").read_bytes() == path.read_bytes()


@pytest.mark.parametrize("timing", ["beacon", "shared"])
def test_one_user_by_itself(timing, ncma, tmp_path):
    (path := tmp_path / "a.txt").write_text("hello " * 500)
    flags = (
        "--radio",
        "simulated",
        "--frequency",
        2.585e9,
        "--gain",
        22,
        "--timing",
        timing,
        "--json",
    )
    done = ncma("transmit", path, "--user", "C", *flags)
    assert done.status == 0 and done.json()["complete"] and done.json()["bursts"]["late"] == 0


def test_old_acknowledgements_never_complete_a_new_file(tmp_path):
    cell = CellSettings()
    rig, scheme = Station(radio="simulated").rig(cell), cell.scheme
    (path := tmp_path / "a").write_text("short")
    outbox = Outbox(SentFile(path, scheme, 0, 8, 60), 1.0)
    uplink = Uplink(SimulatedRadio(Air(), rig, 14), rig, cell, 0, [14], outbox)
    with pytest.raises(InputError, match="already holds"):
        uplink._follow(Beacon(1, 0, [(5, 0)]))
