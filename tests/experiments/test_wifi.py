import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import resample

from ncma_torch.errors import InputError
from ncma_torch.experiments.sources import wifi_capture
from ncma_torch.experiments.wifi import decode_wifi
from ncma_torch.hw import open_recording
from ncma_torch.ofdm.cleaning import cleaned
from ncma_torch.receivers.wifi.standard import OUTLINE
from support import wifi_damage
from support import wifi_transmitter as radio


@pytest.fixture
def rng():
    return np.random.default_rng(2)


@pytest.fixture
def record(tmp_path):
    def write(x, **stated):
        x.astype("<c8").tofile(tmp_path / "capture.iq")
        return replace(open_recording(tmp_path / "capture.iq", format="cf32_le"), **stated)

    return write


def test_real_captures(real_data):
    listed = json.loads((real_data / "wifi" / "frames.json").read_text())
    assert sum(map(len, listed.values())) == 194
    for name, wanted in listed.items():
        frames = decode_wifi(open_recording(real_data / "wifi" / name, format="ci16_le"))
        found = [(f.start, f.rate_mbps, f.length, f.sha256) for f in frames]
        assert found == sorted(set(found))
        assert {(f["start"], f["rate_mbps"], f["length"], f["sha256"]) for f in wanted} <= set(
            found
        )


OTHER_RADIOS = {
    "8 bits": lambda x: np.round(127 * x / abs(x.view(float)).max()),
    "compressed": lambda x: radio.compressed(x / frame_level(x), 5, oversampling=4),
    "slow clock": lambda x: radio.drifted(np.pad(x, (0, 50)), 40),
    "fast clock": lambda x: radio.drifted(np.pad(x, (0, 50)), -40),
}


def frame_level(x):
    return np.sqrt(np.mean(abs(x[abs(x) > 0.1 * abs(x.view(float)).max()]) ** 2))


def hashes(frames):
    return Counter(frame.sha256 for frame in frames)


@pytest.fixture
def captures(real_data):
    """The samples of each real capture, with the frames that are listed for it."""
    folder = real_data / "wifi"
    return [
        (open_recording(folder / name, format="ci16_le").read()[0].numpy().astype(complex), wanted)
        for name, wanted in json.loads((folder / "frames.json").read_text()).items()
    ]


@pytest.mark.parametrize("fault", OTHER_RADIOS)
def test_real_captures_through_other_radios(captures, record, fault):
    for x, wanted in captures:
        found = decode_wifi(record(OTHER_RADIOS[fault](x)))
        assert Counter(f["sha256"] for f in wanted) <= hashes(found)


def test_short_training_fields_are_no_tones(captures):
    for x, _ in captures:
        samples = torch.from_numpy(x).to(torch.complex64)[None, None]
        assert cleaned(samples, OUTLINE).rows is None


def test_real_captures_in_8_bits_with_too_little_gain(captures, record):
    kept = [
        Counter(f["sha256"] for f in wanted) & hashes(decode_wifi(record(np.round(128 * x))))
        for x, wanted in captures
    ]
    assert sum(each.total() for each in kept) >= 142


def test_real_captures_80_db_apart_in_one_file(captures, record):
    parts = [x / frame_level(x) * 1e-4 ** (i % 2) for i, (x, _) in enumerate(captures)]
    found = decode_wifi(record(np.concatenate(parts)))
    assert Counter(f["sha256"] for _, wanted in captures for f in wanted) <= hashes(found)


def test_each_real_frame_at_the_very_start_of_a_file(captures, record):
    for x, wanted in captures:
        ends = [f["start"] + 80 for f in wanted[1:]] + [len(x)]
        for frame, end in zip(wanted, ends, strict=True):
            first = decode_wifi(record(x[frame["start"] : end]))[0]
            assert first.sha256 == frame["sha256"]
            assert 0 <= first.start <= 1


@pytest.mark.parametrize("mbps", radio.RATES)
@pytest.mark.parametrize(("format", "dtype", "zero"), [("ci8", "i1", 0), ("cu8", "u1", 128)])
def test_8_bit_files(rng, tmp_path, mbps, format, dtype, zero):
    frames, x = radio.burst(rng, mbps, 300, 3)
    x = radio.quantised(radio.noisy(rng, radio.shifted(x, 80e3), 30) / 4, 8)  # 12 dB unused.
    (x.view(float) + zero).astype(dtype).tofile(path := tmp_path / "capture.iq")
    assert [f.data for f in decode_wifi(open_recording(path, format=format))] == frames


@pytest.mark.parametrize("block", [1280, 1391, 2600])
def test_each_frame_once_wherever_the_blocks_end(rng, record, monkeypatch, block):
    monkeypatch.setattr(wifi_capture, "_BLOCK", block)
    frame = radio.random_frame(rng, 120)
    x = radio.noisy(rng, np.tile(radio.transmit(frame, 24), 12), 20)
    done = []
    found = decode_wifi(record(x), done.append)
    assert [(f.start, f.data) for f in found] == [(1280 * i, frame) for i in range(12)]
    assert done == [*range(block, len(x), block), len(x)]


def test_the_longest_frame_begins_at_the_end_of_a_block(rng, record, monkeypatch):
    monkeypatch.setattr(wifi_capture, "_BLOCK", 50_000)
    frames, x = radio.burst(rng, 6, 4095, 1, gap=49_999)
    assert [f.data for f in decode_wifi(record(x))] == frames


def test_a_gap_costs_only_the_frame_it_cuts(rng, record):
    frames, x = radio.burst(rng, 24, 120, 4, gap=0)
    x = np.r_[x[:2000], x[2560 + 100 :]]
    found = decode_wifi(record(x, gaps=((2000, 660),)))
    assert [f.data for f in found] == [frames[0], *frames[2:]]
    assert [f.start for f in found] == [0, 2000, 3180]


@pytest.mark.parametrize("rate", [None, 5e6, 10e6, 20e6, 25e6, 30.72e6, 40e6, 100e6])
def test_sample_rates(rng, record, monkeypatch, rate):
    monkeypatch.setattr(wifi_capture, "_BLOCK", 7001)
    frames, x = radio.burst(rng, 54, 300, 5, gap=100)
    step = max((rate or 0) / 20e6, 1)
    x = radio.noisy(rng, radio.shifted(np.pad(x, (0, 8000 - len(x))), 100e3), 30)
    x = resample(x, round(len(x) * step))
    x[3] = np.nan
    found = decode_wifi(record(x, sample_rate=rate))
    assert [f.data for f in found] == frames
    for i, frame in enumerate(found):
        assert frame.start == pytest.approx((100 + 1460 * i) * step, abs=step)
        assert frame.frequency_offset_hz == pytest.approx(min(rate or 20e6, 20e6) / 200, rel=0.01)


@pytest.mark.parametrize(
    ("rate", "offset", "swapped"), [(20e6, 0, True), (20e6, -1.3e6, False), (50e6, 12e6, True)]
)
def test_tuning(rng, record, ncma, rate, offset, swapped):
    frames, x = radio.burst(rng, 36, 300, 5, gap=100)
    x = resample(radio.noisy(rng, x, 25), round(len(x) * rate / 20e6))
    x = x * np.exp(2j * np.pi * (offset + 30e3) / rate * np.arange(len(x))) + 2
    recording = record(1j * x.conj() if swapped else x, sample_rate=rate)
    assert decode_wifi(recording, swap_iq=False) == []
    found = decode_wifi(recording, signal_offset=offset, swap_iq=swapped)
    assert [f.data for f in found] == frames
    assert [f.frequency_offset_hz for f in found] == pytest.approx([30e3] * 5, abs=500)

    flags = "--phy", "wifi", "--format", "cf32_le", "--signal-offset", offset
    command = "decode", recording.path, *flags, *["--swap-iq"] * swapped, "--json"
    listed = ncma(*command, "--sample-rate", rate).json()["frames"]
    assert [(f["start"], f["sha256"]) for f in listed] == [(f.start, f.sha256) for f in found]
    assert f"Frames decode at {rate / 1e6:g} MS/s" in ncma(*command, "--sample-rate", 64e6).err


@pytest.mark.parametrize("offset", [11e6, np.nan])
def test_an_offset_outside_the_recording_is_refused(record, offset):
    with pytest.raises(InputError, match=r"signal.offset .*(within ±1e\+07 Hz|finite)"):
        decode_wifi(record(np.zeros(1000)), signal_offset=offset)


@pytest.mark.parametrize("rate", [2.4e6, 12.5e6, 1e9])
def test_other_sample_rates_are_refused(record, rate):
    with pytest.raises(InputError, match=rf"capture\.iq.* {rate / 1e6:g} MS/s.*record at"):
        decode_wifi(record(np.zeros(1000), sample_rate=rate))


def test_an_empty_channel(rng, record):
    assert decode_wifi(record(radio.noisy(rng, np.zeros(100_000), 0))) == []
    assert decode_wifi(record(np.zeros(1000))) == []


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_clean_recording_gets_no_note(antennas):
    sent = wifi_damage.clean(antennas=antennas)
    got = wifi_damage.heard(sent.samples)
    assert (got.packets, got.notes) == (sent.packets, [])
