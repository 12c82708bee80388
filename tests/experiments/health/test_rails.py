"""Rails that change places, fall out of step or copy each other."""

import numpy as np
import pytest

from support import wifi_damage
from support.damage import clean, hear, heard, values

SLOT = 2560


def swapped(x):
    return x.imag + 1j * x.real


def changed(x, change, first, stop=None, rows=slice(None)):
    y = x.copy()
    y[rows, first:stop] = change(y[rows, first:stop])
    return y


@pytest.fixture(scope="module")
def sent():
    return clean(20)


@pytest.mark.parametrize("batch", [None, 1])
@pytest.mark.parametrize(("change", "rows"), [(swapped, slice(None)), (np.conj, 1)])
def test_a_swap_and_its_end(sent, change, rows, batch):
    first, stop = sent.starts[[7, 13]] - 100
    got = heard(changed(sent.samples, change, first, stop, rows), batch=batch)
    assert got.packets == sent.packets and abs(got.sample - first) < SLOT
    assert ["swapped back" in note for note in got.notes if "swapped" in note] == [False, True]
    assert got.notes[0].startswith("Antenna 1") == (rows == 1)


@pytest.mark.parametrize("rows", [slice(None), 1])
def test_a_swap_of_one_slot_is_no_burst(sent, rows):
    got = heard(changed(sent.samples, swapped, *(sent.starts[[7, 8]] - 100), rows))
    assert got.packets == sent.packets and "swapped" in got.text


def test_a_swap_within_a_slot_costs_only_that_slot(sent):
    got = heard(changed(sent.samples, swapped, first := sent.starts[9] + 900))
    assert (sent.packets - got.packets).total() <= 4 and abs(got.sample - first) < SLOT


def test_a_swap_from_the_start_is_undone_unless_the_user_denies_it(sent):
    got = heard(swapped(sent.samples))
    assert got.packets == sent.packets and "swapped" in got.text and "try --swap-iq" in got.text
    assert not heard(swapped(sent.samples), swap_iq=False).packets
    assert heard(changed(sent.samples, swapped, 20_000), swap_iq=False).packets.total() >= 76


@pytest.mark.parametrize("count", [-1, 1, -7])
def test_values_lost_or_added(sent, count):
    data, first = values(sent.samples), sent.starts[6] - 100
    data = np.concatenate([data[: 4 * first], data[4 * first - count :]])
    got = heard(data)
    assert got.packets == sent.packets and abs(got.sample - first) < SLOT
    assert len([note for note in got.notes if "out of step" in note]) == 1


def test_a_value_lost_in_one_antennas_file(sent, tmp_path):
    paths, first = [tmp_path / "a.cf32", tmp_path / "b.cf32"], sent.starts[6] - 100
    values(sent.samples[:1]).tofile(paths[0])
    np.delete(values(sent.samples[1:]), 2 * first).tofile(paths[1])
    got = hear(paths, format="cf32_le")
    assert got.packets == sent.packets and "out of step from sample" in got.text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x[0].real + 1j * x[1].imag, "has the I of antenna 0 as its I"),
        (lambda x: x[0], "is a copy of antenna 0"),
        (lambda x: x[1].real * (1 + 1j), "Q component that is a copy of its I"),
        (lambda x: 1j * x[1].imag, "I component stuck"),
    ],
)
def test_copied_and_stuck_rails(sent, change, words):
    x = sent.samples.copy()
    x[1, 30_000:] = change(x[:, 30_000:])
    got = heard(x)
    assert len(got.notes) == 1 and words in got.text and got.sample == 30_000


def test_wifi():
    sent = wifi_damage.clean(10, antennas=2)
    first = sent.starts[4] - 100
    for data, words in [
        (changed(sent.samples, swapped, first), "swapped"),
        (changed(sent.samples, swapped, first, rows=0), "Antenna 0"),
        (np.delete(values(sent.samples), 4 * first), "out of step"),
    ]:
        got = wifi_damage.heard(data, channels=2)
        assert got.packets == sent.packets and words in got.text and abs(got.sample - first) < SLOT


def test_a_pause_or_a_dead_antenna_is_no_swap(sent):
    x = sent.samples.copy()
    noise = np.random.default_rng(0).normal(0, x.real.std(), (2, 2 * 15_000)).astype(np.float32)
    x[:, 10_000:25_000], x[1, -15_000:] = noise.view(np.complex64), noise.view(np.complex64)[0]
    assert "I and Q" not in heard(x).text
