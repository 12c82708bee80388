"""Sending with a USRP, against a strict mock of ``uhd``."""

import itertools
import signal

import numpy as np
import pytest

from ncma_torch import InputError
from ncma_torch.experiments import transmit_experiment, transmit_packets
from ncma_torch.experiments.radios.rigs import CellSettings, Schedule
from support.usrps import SEND, opened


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


def test_a_file_whose_burst_failed_goes_out_again(bench, tmp_path):
    (path := tmp_path / "a").write_text("short")
    bench.tx_faults = iter(["time_error"])
    done = transmit_packets(path, radio="n210-pps", timing="shared", frequency=2.5e9, gain=3)
    assert done.complete and (done.bursts["late"], done.bursts["sent"]) == (1, 1)
    assert np.array_equal(bench.bursts[0][1], bench.bursts[1][1])


def test_an_x310_ends_a_burst_that_underflows(bench):
    radio, bench.underflows = opened("x310", 0), iter([1000])
    assert radio.send(np.ones(600_000), radio.now() + 999) == "underflow"
    assert bench.bursts[0][1].shape[1] < 300_000
    assert radio.send(np.ones(600_000), radio.now() + 999) == "sent"


def test_transmit_succeeds_only_if_every_burst_went_out(bench, ncma):
    flags = "transmit", *SEND, "--radio", "n210-pps", "--timing", "shared", "--json"
    bench.tx_faults = iter(["underflow"])
    assert ncma(*flags).status == 1


def test_an_interrupted_transmission_reports_and_gives_130(bench, ncma):
    bench.tx_faults = (n and signal.default_int_handler(2, None) for n in (None, 1))
    done = ncma("transmit", *SEND, "--radio", "n210-pps", "--timing", "shared", "--json")
    assert done.status == 130 and done.json()["bursts"]["sent"] == 1


@pytest.mark.parametrize("room", [1 << 30, 90_001])
def test_an_underflow_in_any_part_of_a_burst_shifts_nothing(room, bench):
    radio, bench.tx_room = opened("x310", 0), itertools.repeat(room)
    ramp = (np.arange(1, 348_001) / 2**19).astype(np.complex64)
    for part in range(-(-len(ramp) // min(room, 1 << 18))):
        bench.underflows = iter([0] * part + [500])
        assert radio.send(ramp, radio.now() + 999) == "underflow"
        (sent,) = bench.bursts[-1][1]
        assert np.array_equal(sent[sent != 0], ramp[np.flatnonzero(sent)])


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
