"""Integers without their sign, lost bytes and wrap-around."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from support.damage import clean, heard, values


@pytest.fixture(scope="module")
def sent():
    return clean(20)


def integers(samples, rms):
    data = values(samples)
    return np.round(data / data.std() * rms).astype(np.int64)


def heard_as_int16(data, **settings):
    return heard(data.astype("<i2"), format="ci16_le", **settings)


@pytest.mark.parametrize(
    ("bits", "first", "batch"), [(12, 0, None), (8, 21_000, None), (10, 33_333, 2), (14, 9000, 5)]
)
def test_a_missing_sign(sent, bits, first, batch):
    data = integers(sent.samples, 2**bits / 12)
    data[4 * first :] &= 2**bits - 1
    got = heard_as_int16(data, batch=batch)
    assert got.packets == sent.packets and abs(got.sample - first) < 20
    assert len(got.notes) == 1 and f"{bits} bits without their sign" in got.text


@pytest.mark.parametrize("rows", [slice(None), slice(2, 3)])
def test_a_missing_sign_on_four_antennas(rows):
    sent = clean(20, antennas=4)
    data = integers(sent.samples, 300).reshape(-1, 4, 2)
    data[21_000:, rows] &= 0xFFF
    got = heard_as_int16(data, channels=4)
    assert got.packets == sent.packets and abs(got.sample - 21_000) < 20
    (note,) = got.notes
    assert "12 bits without their sign" in note and ("on antenna 2" in note) == bool(rows.start)


def test_a_missing_sign_under_resampling(sent):
    data = integers(resample_poly(sent.samples, 2, 1, axis=1), 300)
    data[4 * 50_000 :] &= 0xFFF
    got = heard_as_int16(data, sample_rate=10e6, signal_rate=5e6)
    assert got.packets == sent.packets and "sign from sample 50,000" in got.text


def test_a_mask_that_ends(sent):
    data, stop = integers(sent.samples, 3000), 4 * (sent.starts[10] - 100)
    data[:stop] = data[:stop] // 8 & 0xFFF
    got = heard_as_int16(data)
    assert got.packets == sent.packets and "all its bits again" in got.notes[1]


@pytest.mark.parametrize(("rms", "dc"), [(100, 2048), (100, 1500), (1.5, 0), (6500, 0)])
def test_sound_integers(sent, rms, dc):
    got = heard_as_int16((integers(sent.samples, rms) + dc).clip(-32768, 32767))
    assert got.packets == sent.packets and not got.notes


@pytest.mark.parametrize("format", ["cf32_le", "ci16_le"])
def test_a_lost_byte(sent, format):
    data = values(sent.samples) if "f" in format else integers(sent.samples, 900).astype("<i2")
    first = sent.starts[8] - 100
    got = heard(np.delete(data.view(np.uint8), 4 * first * data.itemsize + 1), format=format)
    assert got.packets == sent.packets and abs(got.sample - first) < 300
    assert got.text.count("out of step") == 1


def test_wrapped_values(sent):
    data = integers(sent.samples, 13_000)
    assert 0.01 < (abs(data) > 32767).mean() < 0.02
    got = heard_as_int16(data)
    assert got.packets.total() >= 66 and not got.packets - sent.packets
    assert len(got.notes) == 1 and "wrap around" in got.text and got.sample < 2560
    assert "wrap" not in heard_as_int16(data.clip(-32768, 32767)).text
