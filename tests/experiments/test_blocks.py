"""Recordings on their way to a GPU, for which the CPU stands in."""

import threading
from contextlib import closing
from fractions import Fraction

import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import decode, evaluate
from ncma_torch.experiments.sources import blocks, tuning
from ncma_torch.experiments.sources.tuning import Tuned
from ncma_torch.hw import Recording, open_recording
from support.stand_in import GPU, StandIn, on_gpu

SPANS = [(start, 2500) for start in range(0, 20_000, 2000)]
MOST_WAITS = 10  # For each block of decode.


class Streams:
    """Copies take place as late as CUDA allows: when another stream waits for theirs."""

    def __init__(self, monkeypatch):
        self.queued, self.reads, self.readers = [], [], set()
        self.progress, read = threading.Condition(), Recording.read
        self.fail_at = None

        def pinned_read(recording, start=0, count=None, *, pinned=False):
            if not pinned:
                return read(recording, start, count)
            assert threading.current_thread() in self.readers
            if start == self.fail_at:
                raise nt.InputError("the file has shrunk")
            with self.progress:
                self.reads.append(start)
                self.progress.notify_all()
            return read(recording, start, count)

        def copy(into, values, non_blocking=False):
            if threading.current_thread() not in self.readers:
                return torch._C.TensorBase.copy_(into, values, non_blocking)
            assert non_blocking and on_gpu(into)
            torch._C.TensorBase.copy_(into, torch.nan)
            return self.queued.append((into.numpy(), values.numpy()))

        self.copies, self.decoding = Stream(lambda: None), Stream(self.copy_now)
        monkeypatch.setattr(Recording, "read", pinned_read)
        monkeypatch.setattr(torch.Tensor, "copy_", copy)
        monkeypatch.setattr(torch.cuda, "Stream", lambda _: self.copies)
        monkeypatch.setattr(torch.cuda, "current_stream", lambda _: self.decoding)
        monkeypatch.setattr(
            torch.cuda, "set_stream", lambda _: self.readers.add(threading.current_thread())
        )

    def copy_now(self):
        while self.queued:
            into, values = self.queued.pop()
            into[:] = values

    def are_idle(self):
        return self.readers and not self.queued and not any(t.is_alive() for t in self.readers)


class Stream:
    def __init__(self, on_wait):
        self.wait_stream = lambda other: other is self or on_wait()


@pytest.fixture
def streams(monkeypatch):
    monkeypatch.setattr(tuning, "_AT_ONCE", 2 * 1100)
    return Streams(monkeypatch)


@pytest.fixture
def recording(take):
    return open_recording(take.recording)


@pytest.mark.parametrize("inference", [False, True])
def test_the_next_block_is_read_meanwhile_and_no_more(inference, streams, recording):
    with StandIn() as stand_in, torch.inference_mode(inference):
        for number, (block, _) in enumerate(blocks.read_blocks(recording, SPANS, GPU)):
            pieces = 3 * min(number + 2, len(SPANS))
            with streams.progress:
                assert streams.progress.wait_for(lambda n=pieces: len(streams.reads) == n, 10)
            assert not stand_in.cost.waits
            assert block.cpu().equal(recording.read(*SPANS[number]))
            stand_in.cost.waits.clear()
    assert streams.are_idle()


def test_a_tuned_recording_is_read_in_pieces_too(streams, recording, monkeypatch):
    tuned, read = Tuned(recording, Fraction(2), lags=(0, 5)), Tuned.read
    monkeypatch.setattr(Tuned, "read", lambda *span, pinned=False: read(*span))
    with StandIn():
        (block,) = (each.cpu() for each, _ in blocks.read_blocks(tuned, [(70, 5000)], GPU))
    assert block.equal(tuned.read(70, 5000))


def test_an_error_comes_with_its_block_and_ends_the_threads(streams, recording):
    streams.fail_at, count = SPANS[3][0], 0
    with StandIn(), pytest.raises(nt.InputError, match="shrunk"):
        for _ in blocks.read_blocks(recording, SPANS, GPU):
            count += 1
    assert count == 3 and streams.are_idle()


def test_closing_drops_the_pieces_that_have_not_begun(streams, recording, monkeypatch):
    release, fill = threading.Event(), blocks._Reader._fill

    def held(reader, part, start):
        start < 100 or release.wait(0.2)
        return fill(reader, part, start)

    monkeypatch.setattr(blocks._Reader, "_fill", held)
    with StandIn(), closing(blocks.read_blocks(recording, [(0, 100), (100, 50_000)], GPU)) as read:
        next(read)
    assert len(streams.reads) <= 1 + blocks._READERS and streams.are_idle()


def test_ctrl_c_in_decode_ends_the_threads(streams, take):
    def interrupt(*_):
        raise KeyboardInterrupt

    with StandIn(), pytest.raises(KeyboardInterrupt) as caught:
        decode(take.recording, device=str(GPU), batch=4, on_slots=interrupt)
    assert caught.traceback and streams.are_idle()


def test_decode_gives_the_cpus_packets_with_few_waits(streams, take):
    def run(device, batch):
        found = []
        decode(
            take.recording, device=device, batch=batch, on_slots=lambda *both: found.append(both)
        )
        return found

    def listed(found):
        starts = [start for slots, _ in found for start in slots.start.tolist()]
        return starts, [each for _, packets in found for each in packets.payload.tolist()]

    with StandIn() as stand_in:
        run(str(GPU), 12)
        stand_in.cost.waits.clear()
        found = run(str(GPU), 12)
        waits = stand_in.cost.waits.copy()
        assert listed(found) == listed(run("cpu", 12)) and len(listed(found)[0]) == 40
    assert waits.total() <= MOST_WAITS * len(found), waits


def test_evaluate_mixes_no_devices(streams, take):
    with StandIn():
        (point,) = evaluate(take.recording, device=str(GPU), batch=30).points
    assert point.throughput["phy"] == 4
