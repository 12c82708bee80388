"""Clipping, and gain steps inside frames."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from support import damage, wifi_damage


def clipped(x, first, last=None, db=24, rows=slice(None)):
    x, top = x.copy(), 3 * x.std()
    loud = x[rows, first:last] * 10 ** (db / 20)
    x[rows, first:last] = loud.real.clip(-top, top) + 1j * loud.imag.clip(-top, top)
    return x


@pytest.mark.parametrize(("first", "last", "batch"), [(5, 39, None), (30, 32, None), (17, 39, 3)])
def test_clipping_is_found_where_it_starts(first, last, batch):
    sent = damage.clean(impairments="none")
    got = damage.heard(clipped(sent.samples, *sent.starts[[first, last]]), batch=batch)
    assert len(got.notes) == 1 and "clipping on antenna 0, 1" in got.text
    assert abs(got.sample - sent.starts[first]) < 300


def test_clipping_is_seen_before_resampling():
    sent = damage.clean(impairments="none")
    x = clipped(resample_poly(sent.samples, 2, 1, axis=1), 2 * sent.starts[9], rows=1)
    got = damage.heard(x, sample_rate=10e6, signal_rate=5e6)
    assert "clipping on antenna 1 " in got.text and abs(got.sample - 2 * sent.starts[9]) < 600


@pytest.mark.parametrize(("share", "told"), [(0.002, False), (0.02, True)])
def test_mild_clipping_is_told_and_a_rare_peak_is_not(share, told):
    values = damage.values(damage.clean(8, channel="balanced", impairments="none").samples)
    top = np.quantile(abs(values), 1 - share)
    assert ("clipping" in damage.heard(values.clip(-top, top)).text) == told


def test_few_converter_steps_are_no_clipping():
    values = damage.values(damage.clean(impairments="none").samples)
    assert not damage.heard((values / values.std()).round().astype(np.int8), format="ci8").notes


def test_wifi_clipping():
    sent = wifi_damage.clean()
    got = wifi_damage.heard(clipped(sent.samples, sent.starts[7]))
    assert "clipping" in got.text and abs(got.sample - sent.starts[7]) < 300


def stepped(sent, db, at=1280, end=2560, frames=slice(None), rows=slice(None)):
    x = sent.samples.copy()
    for start in sent.starts[frames]:
        x[rows, start + at : start + end] *= 10 ** (db / 20)
    return x


@pytest.mark.parametrize(("db", "at"), [(-12, 1280), (-20, 1280), (-6, 1280), (30, 2000)])
def test_a_gain_step_in_each_slot_is_levelled(db, at):
    sent = damage.clean()
    got = damage.heard(stepped(sent, db, at))
    assert got.packets == sent.packets and len(got.notes) == 1
    assert f"{'rises' if db > 0 else 'falls'} by about {abs(db)} dB inside 40 " in got.text
    assert abs(got.sample - sent.starts[0] - at) < 8


def test_a_swap_under_gain_steps():
    sent = damage.clean(20)
    x, first = stepped(sent, -20), sent.starts[8] - 100
    x[:, first:] = x[:, first:].imag + 1j * x[:, first:].real
    got = damage.heard(x)
    steps, swap = got.notes
    assert got.packets == sent.packets and "falls by about 20 dB inside 20 " in steps
    assert "swapped" in swap and abs(damage.Heard(got.packets, [swap]).sample - first) < 2560


def test_steps_in_some_slots_of_one_late_antenna():
    sent = damage.clean()
    x = stepped(sent, -20, frames=slice(7, None, 9), rows=1)
    got = damage.heard(np.stack([x[0], np.roll(x[1], 100)]), batch=12)
    assert got.packets == sent.packets and "inside 4 frame(s), on antenna 1," in got.text


def test_a_step_between_slots_and_a_burst_are_no_gain_steps():
    sent = damage.clean()
    x, rng = sent.samples.copy(), np.random.default_rng(0)
    x[:, sent.starts[20] - 100 :] *= 10
    for start in sent.starts[3:20:8]:
        burst = rng.standard_normal((2, 800, 2)) @ [1, 1j]
        x[:, start + 1200 : start + 2000] += 7 * sent.samples.std() * burst
    assert "gain" not in damage.heard(x).text


def test_wifi_gain_steps():
    sent = wifi_damage.clean(mbps=36, length=600, snr=28)
    got = wifi_damage.heard(stepped(sent, -20, 1500, 3120))
    assert got.packets == sent.packets and "falls by about 20 dB" in got.text
