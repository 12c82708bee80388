from collections import Counter

import numpy as np
import pytest

from ncma_torch.experiments import SlotDataset, evaluate, synthesize
from ncma_torch.hw import open_recording
from support import wifi_damage
from support.damage import clean, heard, values


def again(x, end, length, times=1):
    return np.concatenate([x[:, :end], *[x[:, end - length : end]] * times, x[:, end:]], 1)


def every(x, length, nth):
    parts = np.split(x, range(length, x.shape[1], length), 1)
    return np.concatenate([p for i, p in enumerate(parts) for _ in range(1 + (i % nth == 1))], 1)


def twice(packets):
    return Counter({packet: 2 * count for packet, count in packets.items()})


def test_every_third_buffer_comes_twice():
    made = clean(60)
    got = heard(every(made.samples, 16_384, 3))
    assert got.packets == made.packets
    assert len(got.notes) == 1 and "repeated buffer" in got.text and got.sample == 32_768


@pytest.mark.parametrize(
    ("end", "length", "times", "batch"),
    [
        (150_000, 300, 1, None),
        (150_000, 1020, 1, 3),
        (151_111, 800, 40, None),
        (140_000, 16_384, 3, 2),
        (160_001, 100_003, 1, 5),
        (16_384, 16_384, 1, None),
        (2_000, 2_000, 1, None),
    ],
)
def test_a_repeat_is_cut_out(end, length, times, batch):
    made = clean(60)
    got = heard(again(made.samples, end, length, times), batch=batch)
    assert got.packets == made.packets
    assert got.text.count("repeated buffer") == 1 and f"from sample {end:,} on" in got.text


def test_a_short_repeat_among_irregular_slots():
    made, rng = clean(60), np.random.default_rng(0)
    x = again(made.samples, made.starts[55] + 1500, 400)
    idle = np.concatenate([np.arange(rng.integers(250)) + s - 270 for s in made.starts[1:56]])
    got = heard(np.delete(x, idle, 1))
    assert got.packets == made.packets and "repeated buffer" in got.text


@pytest.mark.parametrize(("kind", "format", "rms"), [("<i2", "ci16_le", 900), ("i1", "ci8", 8)])
def test_integers(kind, format, rms):
    made = clean(60)
    x = values(every(made.samples, 1020, 4))
    got = heard((x * rms / x.std()).round().astype(kind), format=format)
    assert got.packets == made.packets and len(got.notes) == 1


@pytest.mark.parametrize("replaced", [0, 8192])
def test_a_stale_buffer(replaced):
    made = clean(60)
    x = made.samples
    parts = x[:, :140_000], x[:, 50_000:58_192], x[:, 140_000 + replaced :]
    got = heard(np.concatenate(parts, 1))
    assert not got.packets - made.packets and got.sample == 140_000
    assert (made.packets - got.packets).total() <= (16 if replaced else 0)


def test_a_stale_buffer_from_far_back():
    made = clean(8)
    x = made.samples
    noise = np.random.default_rng(0).normal(size=(2, 1_130_000)).view(complex) * x[:, :250].std()
    got = heard(np.hstack([x, noise[:, 5000:], x[:, 4000:20_384], noise[:, :5000]]), batch=40)
    lag = x.shape[1] - 4000 + 560_000
    assert got.packets == made.packets and f"those {lag:,} samples earlier" in got.text


def test_a_signal_off_the_centre():
    made = clean(60)
    x = made.samples * np.exp(0.1j * np.pi * np.arange(made.samples.shape[1]))
    got = heard(again(x, 140_000, 16_380), signal_offset=250e3)
    assert got.packets == made.packets and got.sample == 140_000


def test_packets_that_were_sent_twice_count_twice():
    made, rng = clean(60), np.random.default_rng(0)
    x = again(made.samples, made.starts[20] - 100, made.starts[20] - made.starts[10])
    got = heard(x + 0.01 * x.std() * rng.normal(size=x.shape))
    assert got.packets.total() == made.packets.total() + 40 and not got.notes


def test_so_do_the_frames_of_a_noiseless_signal():
    made = clean(8, snr=100, channel="awgn", impairments="none")
    x = again(made.samples, made.starts[5], made.starts[5] - made.starts[2])
    got = heard(x)
    assert got.packets.total() > made.packets.total() and "repeat" not in got.text


@pytest.mark.parametrize("batch", [None, 25])
def test_a_file_in_a_loop_counts_again(batch):
    made = clean(60)
    got = heard(np.tile(made.samples, 2), batch=batch)
    assert got.packets == twice(made.packets)
    assert len(got.notes) == 1 and "loop" in got.text and got.sample == made.samples.shape[1]


@pytest.mark.parametrize("steps", [0, 0.2, 0.4, 1])
def test_few_step_noise_is_no_repeat(steps):
    x = (np.random.default_rng(0).normal(size=200_000) * steps).round().astype("i1")
    assert "repeat" not in heard(x, channels=1, format="ci8").text


@pytest.mark.parametrize("replaced", [0, 9000])
def test_the_truth_is_on_the_timeline_without_repeats(tmp_path, replaced):
    path = synthesize([], tmp_path / "a", slots=30, snr="all=20", gap=300).recording
    x = open_recording(path).read().numpy()
    x = np.concatenate([x[:, :60_000], x[:, 51_000:60_000], x[:, 60_000 + replaced :]], 1)
    values(again(x, 20_000, 1020)).tofile(tmp_path / "a.sigmf-data")
    point = evaluate(path).points[0]
    whole = 26 if replaced else 30
    assert point.slots == 30 and 4 * whole - 4 * bool(replaced) <= point.packets["phy"] <= 120
    assert whole - bool(replaced) <= len(SlotDataset(path)) <= 30


def test_a_long_loop_is_told_too():
    x = clean(8).samples
    noise = np.random.default_rng(0).normal(size=(2, 1_240_000)).view(complex) * x[:, :250].std()
    got = heard(np.tile(np.concatenate([x, noise], 1), 2))
    assert got.packets == twice(clean(8).packets)
    assert "loop" in got.text and got.sample == x.shape[1] + 620_000


@pytest.mark.parametrize(("end", "length"), [(30_000, 300), (50_000, 16_384), (30_000, 30_000)])
def test_wifi(end, length):
    made = wifi_damage.clean()
    got = wifi_damage.heard(again(made.samples, end, length))
    assert got.packets == made.packets and got.sample == end and len(got.notes) == 1


def test_wifi_in_a_loop():
    made = wifi_damage.clean()
    got = wifi_damage.heard(np.tile(made.samples, 2))
    assert got.packets == twice(made.packets) and "loop" in got.text
