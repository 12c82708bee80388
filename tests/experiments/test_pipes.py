"""A pipe gives the packets of a file, as they arrive, however its bytes are cut."""

import itertools
import os
import threading
import time

import numpy as np
import pytest

from ncma_torch.errors import InputError
from ncma_torch.experiments import decode, evaluate
from ncma_torch.experiments.settings.reading import CaptureSettings
from ncma_torch.experiments.sources import intake
from ncma_torch.experiments.sources.spliced import Mend, Spliced
from ncma_torch.experiments.sources.tuning import Tuned
from ncma_torch.experiments.sources.wifi_capture import open_wifi
from ncma_torch.hw import open_recording, pipes
from ncma_torch.hw.formats import COMPONENTS
from ncma_torch.hw.opening import open_pipes
from ncma_torch.hw.piped_recording import Follower
from support import damage, wifi_damage
from support.piping import fed

RAW = {"format": "cf32_le", "channels": 2, "sample_rate": 5e6}
LENGTH = 2560
PATIENCE = 60  # Seconds, after which a test fails rather than hangs.


@pytest.fixture(autouse=True)
def short_hold(monkeypatch):
    monkeypatch.setattr(intake, "_HOLD", 0.002)


def dribbled(data, pieces=25):
    """In pieces that end anywhere, with a pause after each; the first bytes come one by one."""
    cuts = np.random.default_rng(0).integers(40, len(data), pieces)
    for first, last in itertools.pairwise([*range(40), *sorted(cuts), len(data)]):
        yield data[first:last]
        time.sleep(0.006 * (first >= 39))


@pytest.mark.parametrize(("snr", "settings"), [(2, {}), (15, {"batch": 2})])
def test_the_packets_are_those_of_the_file(snr, settings):
    values, batches = damage.values(damage.clean(20, snr).samples), []
    with fed(dribbled(values.tobytes())) as pipe:
        got = damage.hear(pipe, lambda *_: batches.append(1), **RAW, **settings)
    assert got.packets == damage.clean(20, snr).packets
    assert got.packets.total() > 50 and got.notes == []


def test_a_slot_is_delivered_while_the_writer_stalls_at_its_last_sample():
    clean, heard, waited = damage.clean(20), threading.Semaphore(0), []
    data = damage.values(clean.samples).tobytes()

    def stalling():
        for first, last in itertools.pairwise([0, *(16 * (clean.starts[:4] + LENGTH))]):
            yield data[first:last]
            waited.append(heard.acquire(timeout=PATIENCE))

    with fed(stalling()) as pipe:
        got = damage.hear(pipe, lambda slots, _: heard.release(len(slots.start)), **RAW)
    assert waited == [True] * 4
    assert (got.packets.total(), got.notes) == (16, [])


def test_a_mend_is_told_before_the_end():
    clean, notes, told = damage.clean(20), [], threading.Event()
    late = np.stack([clean.samples[0], np.roll(clean.samples[1], 100)])

    def stalling():
        yield damage.values(late).tobytes()
        notes.append(told.wait(PATIENCE))

    with fed(stalling()) as pipe:
        got = damage.hear(pipe, on_note=lambda text: (notes.append(text), told.set()), **RAW)
    assert got.packets == clean.packets
    assert notes == [*got.notes, True] and "late" in got.text


def test_wifi_frames_are_delivered_while_the_writer_stalls():
    sent, frames, done = wifi_damage.clean(frames=6), [], threading.Event()
    settings = CaptureSettings.load(format="cf32_le", channels=len(sent.samples))

    def stalling():
        yield from dribbled(damage.values(sent.samples).tobytes(), 8)
        frames.append(done.wait(PATIENCE))

    with fed(stalling()) as pipe:
        (capture,) = open_wifi(pipe, settings, Follower())
        for found in capture.frames():
            frames += [frame.data for frame in found]
            if len(frames) == 6:
                done.set()
    assert frames.pop() is True
    assert sorted(frames) == sorted(sent.packets.elements()) and capture.failed == 0


def test_each_antenna_may_have_a_pipe():
    clean = damage.clean(20)
    first, second = (row.tobytes() for row in clean.samples)
    with fed([first], "a.cf32") as a, fed(dribbled(second + bytes(80), 3), "b.cf32") as b:
        assert damage.hear([a, b]).packets == clean.packets


@pytest.mark.parametrize("format", COMPONENTS)
def test_every_format_reads_as_from_a_file(format, tmp_path, monkeypatch):
    monkeypatch.setattr(pipes, "_PAGE_BYTES", 4096)
    data = np.random.default_rng(0).integers(0, 120, 6 * 3000).astype(COMPONENTS[format])
    data.tofile(tmp_path / "file")
    stored = open_recording(tmp_path / "file", format=format, channels=3)
    with fed([data.tobytes()]) as pipe:
        piped = open_pipes([pipe], Follower(), format=format, channels=3)
        with piped.feed.flowing():
            piped.feed.wait(0, 3000, PATIENCE)
    assert piped.read(7).equal(stored.read(7))


def test_only_the_first_and_the_latest_samples_are_held():
    with fed([np.ones(1 << 20, np.int8).tobytes()] * 64) as pipe:
        piped, held = open_pipes([pipe], Follower(), format="ci8"), []
        with piped.feed.flowing():
            for wanted in range(1 << 20, (32 << 20) + 1, 1 << 20):
                piped.feed.wait(wanted - (1 << 20), wanted, PATIENCE)
                held.append(sum(page.size for page in piped.sources[0]._pages.copy().values()))
    assert max(held) < 16 << 20
    heard = [bool(piped.read(start, 1000).real.all()) for start in (0, 16 << 20, 31 << 20)]
    assert heard == [True, False, True]


def test_old_mends_are_forgotten(tmp_path):
    np.arange(2000, dtype=np.float32).tofile(tmp_path / "a.cf32")
    signal = Spliced.of(Tuned(open_recording(tmp_path / "a.cf32")))
    for place in range(10, 500, 10):
        signal = signal.mended(Mend(place, 3))
    assert len(signal.since(455).stretches) == 6
    assert signal.since(455).read(455, 100).equal(signal.read(455, 100))


def test_stop_ends_the_wait_for_a_first_writer(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    asked = itertools.count()
    result = decode(tmp_path / "fifo", stop=lambda: next(asked) > 2, **RAW)
    assert result.points[0].slots == 0
    assert "pipe" not in [thread.name for thread in threading.enumerate()]


def test_a_wrong_format_is_named_before_the_end():
    notes = []

    def stalling():
        yield damage.values(damage.clean(20).samples).tobytes()[:-3]
        for _ in range(100 * PATIENCE):
            time.sleep(0.01 * (not notes))

    with fed(stalling()) as pipe:
        text = damage.hear(pipe, on_note=notes.append, **RAW | {"format": "ci8"}).text
    assert "try --format cf32_le" in notes[0] and "last 1 bytes are ignored" in text


def test_antennas_that_are_written_one_after_the_other_get_a_note():
    notes = []
    with fed(itertools.repeat(bytes(1 << 20))) as first, fed([]) as second:
        os.mkfifo(never := second.with_name("never"))
        decode([first, never], format="ci8", on_note=notes.append, stop=lambda: notes)
    assert "side by side" in notes[0]


def test_repeated_buffers_are_left_out_wherever_the_writer_stalls():
    clean = damage.clean(20)
    twice = np.concatenate([clean.samples[:, :32768], clean.samples[:, 16384:]], 1)
    with fed(dribbled(damage.values(twice).tobytes())) as pipe:
        got = damage.hear(pipe, **RAW)
    assert got.packets == clean.packets and "repeated buffer" in got.text


@pytest.mark.parametrize(
    ("head", "words"), [(b"RIFF1234WAVE", "only raw samples"), (b"\x1f\x8b\x08\0", "gzip")]
)
def test_other_kinds_of_file_are_refused(head, words):
    with fed([head + bytes(1000)]) as pipe, pytest.raises(InputError, match=words):
        decode(pipe, **RAW)


def test_a_short_text_is_not_taken_for_samples():
    pointer = b"version https://git-lfs.github.com/spec/v1\nsize 12345\n"
    with fed([pointer]) as pipe, pytest.raises(InputError, match="git lfs pull"):
        decode(pipe, **RAW)


def test_a_pipe_is_refused_without_being_opened(tmp_path):
    (tmp_path / "file").write_bytes(bytes(16))
    with fed([b"kept"]) as pipe:
        for call, words in [
            (lambda: evaluate(pipe, **RAW), "only decode"),
            (lambda: evaluate("-", **RAW), "standard input"),
            (lambda: open_recording(pipe), "only decode"),
            (lambda: decode(pipe), "give --format"),
            (lambda: decode([pipe, tmp_path / "file"], format="cf32"), "alone"),
            (lambda: decode([pipe, pipe], format="cf32"), "twice"),
        ]:
            with pytest.raises(InputError, match=words):
                call()
        assert pipe.read_bytes() == b"kept"
