"""A sample rate that is a little off. SciPy's FFT resampler makes the fault."""

import re

import numpy as np
import pytest
from scipy.signal import resample

from support import damage, wifi_damage


def off(x, ppm, first=0, last=None):
    part = x[:, first:last]
    part = resample(part, round(part.shape[1] * (1 + 1e-6 * ppm)), axis=1)
    return np.concatenate([x[:, :first], part, x[:, last or x.shape[1] :]], 1)


def advised(got):
    return float(re.search(r"--signal-rate (\d+)", got.text)[1])


@pytest.mark.parametrize("ppm", [300, -300, 1000, -2000])
def test_a_wrong_rate_is_mended_and_named(ppm):
    sent = damage.clean()
    got = damage.heard(x := off(sent.samples, ppm))
    assert got.packets == sent.packets and len(got.notes) == 1 and got.sample == 0
    assert 1e6 * (5e6 / advised(got) - 1) == pytest.approx(ppm, abs=20)
    assert not damage.heard(x, signal_rate=advised(got)).notes


@pytest.mark.parametrize(
    "settings", [{"packet_bytes": 1500}, {"layout": "air,fft_size=256,prefix=32,carriers=208"}]
)
@pytest.mark.slow
def test_other_frames(settings):
    sent = damage.clean(slots=6, **settings)
    got = damage.heard(off(sent.samples, -700), **settings)
    assert got.packets == sent.packets and "ppm lower" in got.text


@pytest.mark.parametrize("batch", [None, 2])
def test_it_begins_midway_and_ends_again(batch):
    sent = damage.clean()
    got = damage.heard(off(sent.samples, 700, *sent.starts[[10, 30]] - 100), batch=batch)
    assert got.packets == sent.packets and abs(got.sample - sent.starts[10]) < 300
    assert "as stated again from sample 86," in got.text


@pytest.mark.parametrize(
    "settings", [{"impairments": "harsh"}, {"channel": "multipath,doppler_hz=2000"}]
)
def test_the_users_own_clocks_and_motion_are_no_fault(settings):
    assert not damage.heard(damage.clean(**settings).samples).notes


@pytest.mark.parametrize(("ppm", "length", "frames"), [(-1000, 100, 20), (300, 1500, 3)])
def test_wifi(ppm, length, frames):
    sent = wifi_damage.clean(length=length, frames=frames)
    got = wifi_damage.heard(off(sent.samples, ppm))
    assert got.packets == sent.packets
    assert 1e6 * (20e6 / advised(got) - 1) == pytest.approx(ppm, abs=40)
