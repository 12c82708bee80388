"""A damaged file is either refused with ``InputError`` or read consistently."""

import json
import random
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from ncma_torch.errors import InputError
from ncma_torch.hw import open_recording, suggest_format

pytestmark = pytest.mark.filterwarnings("error")

ODD = [None, True, -1, 0, 1, 7, 999, 2**63, 10**400, 1.5, float("nan"), 1e308, "", ".", "..", "/"]
ODD += ["7", "a\0b", "x" * 300, "\ud800", "ci8", [], [[]], [1], {}, {"name": 3}]


def check(path, **options):
    try:
        recording = open_recording(path, **options)
    except InputError as error:
        assert str(path.parent) in str(error)
        return
    assert recording.read().shape == (recording.channels, recording.samples)
    assert all(start < stop for start, stop in recording.segments)
    suggest_format(recording)


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


@pytest.fixture
def files(iq, write_sigmf, tmp_path):
    captures = [
        {"sample_start": start, "global_index": 2 * start, "header_bytes": 16, "frequency": 1e9}
        for start in (0, 20)
    ]
    fields = {"offset": 0, "trailing_bytes": 16, "sample_rate": 1e6, "dataset": "take.dat"}
    write_sigmf(iq[:, :50], captures=captures, **fields)
    streams = {"collection": {"core:streams": [{"name": "take"}, ["take", ""]]}}
    (tmp_path / "take.sigmf-collection").write_text(json.dumps(streams))
    members = sorted(tmp_path.iterdir())
    with tarfile.open(tmp_path / "take.sigmf", "w") as tar:
        for member in members:
            header = tarfile.TarInfo(member.name)
            header.size = member.stat().st_size
            with member.open("rb") as file:
                tar.addfile(header, file)
    np.save(tmp_path / "take.npy", iq[:, :8])
    return tmp_path / "take"


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-collection"])
def test_odd_values(files, suffix):
    path = files.with_suffix(suffix)
    text = path.read_text()
    for index in range(len(list(places(json.loads(text))))):
        for value in ODD:
            metadata = json.loads(text)
            node, key = list(places(metadata))[index]
            node[key] = value
            path.write_text(json.dumps(metadata))
            check(path)


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-collection", ".sigmf", ".npy", ".dat"])
def test_damaged_bytes(files, suffix):
    rng, path = random.Random(1), files.with_suffix(suffix)
    original = path.read_bytes()
    for _ in range(200):
        content = bytearray(original)
        for _ in range(rng.randrange(4)):
            content[rng.randrange(len(content))] = rng.choice([rng.randrange(256), *b"09-,"])
        path.write_bytes(content[: rng.choice([None, rng.randrange(len(content))])])
        check(path)


@pytest.mark.parametrize(
    "name", ["a.wav", "inline.dat", "detached.dat.hdr", "shorts.dat", "a.mat", "b.mat"]
)
def test_damaged_headers(iq, tmp_path, name):
    folder = shutil.copytree(Path(__file__).with_name("gnuradio"), tmp_path / "files")
    wavfile.write(folder / "a.wav", 5_000_000, iq[0, :4, None].view(np.float32))
    savemat(folder / "a.mat", {"fs": 5e6, "rx": iq[:, :3]})
    savemat(folder / "b.mat", {"take": {"rx": iq[:, :3]}}, do_compression=True)
    rng, path = random.Random(1), folder / name
    original = path.read_bytes()
    for _ in range(150):
        content = bytearray(original)
        for _ in range(rng.randrange(5)):
            content[rng.randrange(len(content))] = rng.choice([rng.randrange(256), 0, 1, 127, 255])
        path.write_bytes(content[: rng.choice([None, None, rng.randrange(len(content))])])
        check(path)


def test_random_raw_files(tmp_path):
    rng, path = random.Random(1), tmp_path / "take.dat"
    for _ in range(60):
        path.write_bytes(rng.randbytes(rng.randrange(1, 40)) * rng.choice([0, 1, 30, 1000]))
        check(path, format=rng.choice(["fc32", "fc64", "sc16", "cu8"]), channels=rng.randint(1, 9))
