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


def test_few_converter_steps_are_no_clipping():
    values = damage.values(damage.clean(impairments="none").samples)
    assert not damage.heard((values / values.std()).round().astype(np.int8), format="ci8").notes


def test_wifi_clipping():
    sent = wifi_damage.clean()
    got = wifi_damage.heard(clipped(sent.samples, sent.starts[7]))
    assert "clipping" in got.text and abs(got.sample - sent.starts[7]) < 300
