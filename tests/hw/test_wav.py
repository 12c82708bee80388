import struct
import wave
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy.io import wavfile

from ncma_torch.errors import InputError
from ncma_torch.hw import open_recording


def rails(iq):
    return np.ascontiguousarray(iq.T).view(np.float32)


def chunk(name, body, size=None, pad=True):
    stated = struct.pack("<I", len(body) if size is None else size)
    return name + stated + body + bytes(len(body) % 2 * pad)


def riff(*chunks, kind=b"RIFF", size=None):
    return chunk(kind, b"WAVE" + b"".join(chunks), size, pad=False)


FORMAT = chunk(b"fmt ", struct.pack("<HHIIHH", 3, 2, 5_000_000, 40_000_000, 8, 32))


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(
    ("dtype", "scale", "zero"),
    [("u1", 128, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
def test_as_scipy_writes(iq, tmp_path, channels, dtype, scale, zero):
    values = (rails(iq[:channels]) * scale + zero).astype(dtype)
    wavfile.write(path := tmp_path / "a.WAV", 5_000_000, values)
    recording = open_recording(path)
    assert_array_equal(recording.read(), iq[:channels])
    assert (recording.sample_rate, recording.warnings) == (5e6, ())


def test_24_bits_with_a_file_for_each_antenna(tmp_path):
    levels = np.random.default_rng(1).integers(-(2**23), 2**23, (2, 50_000, 2), "<i4")
    for number, antenna in enumerate(levels):
        with wave.open(str(tmp_path / f"{number}.wav"), "wb") as file:
            file.setparams((2, 3, 5_000_000, 0, "NONE", ""))
            file.writeframes(antenna.view("u1").reshape(-1, 4)[:, :3].tobytes())
    recording = open_recording([tmp_path / "0.wav", tmp_path / "1.wav"])
    assert_array_equal(recording.read(7), (levels @ [1, 1j])[:, 7:] / 2**23)


@pytest.mark.parametrize(
    "name",
    ["44100Hz-2ch-32bit-float-be", "48000Hz-2ch-64bit-float-le-wavex", "8000Hz-le-4ch-9S-12bit"],
)
def test_other_tools_files_that_scipy_ships(name):
    path = Path(scipy.io.__file__).with_name("tests") / f"data/test-{name}.wav"
    if not path.exists():
        pytest.skip("this SciPy comes without its test data")
    rate, values = wavfile.read(path)
    values = (values / (2**15 if values.dtype.kind == "i" else 1)).astype(np.float32)
    recording = open_recording(path)
    assert_array_equal(recording.read(), values.view(np.complex64).T)
    assert recording.sample_rate == rate


@pytest.mark.parametrize("pad", [True, False])
def test_extra_and_odd_chunks(iq, tmp_path, pad):
    auxi = chunk(b"auxi", struct.pack("<HH28xI", 2024, 1, 2_585_000_000))
    odd, data = chunk(b"LIST", b"INFOdata!", pad=pad), chunk(b"data", iq[0].tobytes())
    for chunks in (odd, FORMAT, auxi, data, odd, odd), (auxi, data, odd, FORMAT):
        (path := tmp_path / "take.dat").write_bytes(riff(*chunks))
        recording = open_recording(path)
        assert_array_equal(recording.read(), iq[:1])
        assert (recording.frequency, recording.warnings) == (2.585e9, ())


def test_rf64(iq, tmp_path):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 8100, 8000, 1000, 0))
    chunks = sizes, FORMAT, chunk(b"data", iq[0].tobytes(), 2**32 - 1), chunk(b"LIST", bytes(12))
    (path := tmp_path / "a.wav").write_bytes(riff(*chunks, kind=b"RF64", size=2**32 - 1))
    recording = open_recording(path)
    assert_array_equal(recording.read(), iq[:1])
    assert recording.warnings == ()


@pytest.mark.parametrize("size", [0, 800, 2**31 - 1, 2**32 - 1])
def test_unfinished_sizes(iq, tmp_path, size):
    content = riff(FORMAT, chunk(b"data", iq[0].tobytes(), size), size=min(size + 36, 2**32 - 1))
    (path := tmp_path / "a.wav").write_bytes(content)
    recording = open_recording(path)
    assert_array_equal(recording.read(), iq[:1])
    assert "unfinished" in recording.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (riff(FORMAT[:10] + b"\1" + FORMAT[11:], chunk(b"data", bytes(8))), "real, not IQ"),
        (riff(FORMAT[:8] + b"\7" + FORMAT[9:], chunk(b"data", bytes(8))), "encoding 0x7"),
        (riff(FORMAT), "no whole data chunk"),
        (riff(FORMAT, chunk(b"data", b""), chunk(b"LIST", bytes(12))), "is empty"),
        (riff(*[chunk(b"JUNK", b"")] * 1001), "over 1,000 chunks"),
        (bytes(64), "does not begin like a WAV"),
    ],
    ids=range(6),
)
def test_refusals(tmp_path, content, message):
    (path := tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_recording(path)
