import random

import numpy as np
import pytest

from ncma_torch.experiments import decode, synthesize
from ncma_torch.experiments.transfer import sending
from ncma_torch.mac import mac_bridging


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / name for name in ("a.txt", "b ü.bin", "c")]
    for path, size in zip(paths, (3000, 0, 9001), strict=True):
        path.write_bytes(random.Random(size).randbytes(size))
    return paths


def received(folder):
    return [path.read_bytes() for path in sorted(folder.iterdir())]


@pytest.mark.parametrize(
    "flags",
    [
        "--snr all=3 --impairments typical --format sc16 --redundancy 2.5",
        "--scheme ncma-qpsk --packet-bytes 200 --message-packets 3,1,5 --redundancy 1 --snr all=20",
        "--scheme 16qam,bpsk,split-qpsk --packet-bytes 16 --antennas 3 --snr all=25 --gap 0",
    ],
)
def test_round_trip(flags, ncma, files, tmp_path):
    assert ncma("synthesize", *files, "-o", tmp_path / "r", *flags.split()).status == 0
    done = ncma("decode", tmp_path / "r", "-o", tmp_path / "out", "--figure", tmp_path / "f.png")
    assert (
        done.status == 0 and "b ü.bin" in done.out and (tmp_path / "f.png").stat().st_size > 10_000
    )
    assert received(tmp_path / "out") == [path.read_bytes() for path in files]
    assert "out of step" not in done.err  # Senders repeat packets, so other slots look alike.


def test_lone_xors_count_also_after_missed_slots(files, tmp_path, monkeypatch):
    files[2].write_bytes(bytes(60_000))
    files[0].write_bytes(bytes(15_000))
    made = synthesize(files, tmp_path / "r", snr="all=0", redundancy=1.5)
    samples = np.memmap(made.recording.with_suffix(".sigmf-data"), np.complex64, "r+")
    samples[: made.slots * 5440].reshape(made.slots, -1)[3::10] = 0
    samples.flush()
    bridged = sum(file.messages for file in decode(made.recording, output=tmp_path / "x").files)
    monkeypatch.setattr(mac_bridging.MacDecoder, "_reduce", lambda *_: False)
    assert bridged > sum(
        file.messages for file in decode(made.recording, output=tmp_path / "y").files
    )


def test_an_incomplete_file_says_so(ncma, files, tmp_path):
    made = synthesize(files, tmp_path / "r", snr="all=15", redundancy=1)
    with made.recording.with_suffix(".sigmf-data").open("r+b") as data:
        data.seek(16 * 2720 * 70)
        data.write(bytes(16 * 2720))
    done = ncma("decode", made.recording, "-o", tmp_path / "out", "--json")
    assert done.status == 1 and "user C is incomplete" in done.err
    assert sorted(p.name for p in (tmp_path / "out").iterdir()) == [
        "A.bin",
        "B.bin",
        "C.incomplete",
    ]
    ((start, stop),) = done.json()["files"][2]["missing"]
    sent = files[2].read_bytes()
    assert stop - start == 32 * 51
    assert received(tmp_path / "out")[2] == sent[:start] + bytes(stop - start) + sent[stop:]


def test_neither_a_name_nor_a_size_from_the_air_is_trusted(ncma, files, tmp_path, monkeypatch):
    class Lying:
        size = sending.HEADER.size
        real = sending.HEADER

        def pack(self, magic, size, digest, length):
            return self.real.pack(magic, size or 1 << 62, digest, length)

    monkeypatch.setattr(sending, "HEADER", Lying())
    monkeypatch.setattr(sending.os, "fsencode", lambda _: b"../\x1b[2Jx")
    made = synthesize(files, tmp_path / "r", snr="all=15")
    monkeypatch.undo()
    before = set(tmp_path.iterdir())
    done = ncma("decode", made.recording, "-o", tmp_path / "out")
    assert "../\\x1b[2Jx" in done.out and set(tmp_path.iterdir()) - before == {tmp_path / "out"}
    assert done.status == 1 and (tmp_path / "out/B.incomplete").stat().st_size < 1000


def test_refusals(ncma, refusal, files, tmp_path):
    out = "-o", tmp_path / "r"
    assert "each of the 3 users" in refusal("synthesize", *files[:2], *out)
    assert "each of the 3 users" in refusal("synthesize", *out)
    assert "not a file" in refusal("synthesize", *files[:2], tmp_path, *out)
    assert "is a range" in refusal("synthesize", *files, *out, "--snr", "all=0:4:2")
    assert "are free" in refusal("synthesize", *out, "--slots", 10**9)
    files[0].write_bytes(bytes(200_000))
    assert "can send" in refusal(
        "synthesize", *files, *out, "--packet-bytes", 16, "--message-packets", "1,1,1"
    )
    assert set(tmp_path.iterdir()) == set(files)
    assert ncma("synthesize", *out, "--slots", 1).status == 0
    assert "--overwrite" in refusal("synthesize", *out, "--slots", 1)
