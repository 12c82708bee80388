import numpy as np
import pytest
import torch
from scipy.signal import resample

from ncma_torch.errors import InputError
from ncma_torch.receivers.wifi import LONGEST_FRAME, receive_wifi
from support import wifi_transmitter as radio

# An SNR in dB at which each rate has a little to spare.
ENOUGH = {6: 3, 9: 5, 12: 6, 18: 9, 24: 12, 36: 15, 48: 20, 54: 21}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def receive(x):
    return receive_wifi(torch.from_numpy(x))


def decoded(x):
    return [frame.data.numpy().tobytes() for frame in receive(x)]


@pytest.mark.parametrize("mbps", radio.RATES)
def test_every_padding_without_noise_and_back_to_back(rng, mbps):
    frames = [radio.random_frame(rng, length) for length in [*range(5, 33), 300]]
    waves = [radio.transmit(frame, mbps, seed=4 * i) for i, frame in enumerate(frames)]
    found = receive(np.concatenate(waves))
    assert [frame.data.numpy().tobytes() for frame in found] == frames
    assert [frame.start for frame in found] == np.cumsum([0, *map(len, waves[:-1])]).tolist()
    assert {frame.rate_mbps for frame in found} == {mbps}


@pytest.mark.parametrize("mbps", radio.RATES)
def test_sensitivity(rng, mbps):
    frames, x = radio.burst(rng, mbps, 100, 12, gap=77)
    assert decoded(radio.noisy(rng, radio.shifted(x, 50e3), ENOUGH[mbps])) == frames


@pytest.mark.parametrize("mbps", radio.RATES)
@pytest.mark.parametrize("ppm", [-80, -40, 40, 80])
def test_clock_drift_over_the_longest_frames(rng, mbps, ppm):
    frames, x = radio.burst(rng, mbps, 4095, 1)
    assert mbps != 6 or len(x) == LONGEST_FRAME + 400
    x = radio.shifted(radio.drifted(x, ppm), 230e3 * np.sign(ppm))
    assert decoded(radio.noisy(rng, x, ENOUGH[mbps] + 2)) == frames


@pytest.mark.parametrize("hertz", [-400e3, -230e3, -156.25e3, 0, 1e3, 35e3, 156.25e3, 230e3])
@pytest.mark.parametrize("dc", [0, 30 - 10j])
def test_carrier_and_dc_offsets(rng, hertz, dc):
    frames, x = radio.burst(rng, 54, 100, 8)
    found = receive(radio.noisy(rng, radio.shifted(x, hertz), 25) + dc)
    assert [frame.data.numpy().tobytes() for frame in found] == frames
    assert np.mean([f.frequency_offset for f in found]) * 20e6 == pytest.approx(hertz, abs=300)
    assert np.mean([f.snr_db for f in found]) == pytest.approx(25, abs=1)


@pytest.mark.parametrize(("mbps", "back_off_db"), [(6, -10), (18, -3), (36, 1), (48, 4), (54, 5)])
@pytest.mark.parametrize("oversampling", [1, 4])
def test_compressed_amplifier(rng, mbps, back_off_db, oversampling):
    frames, x = radio.burst(rng, mbps, 500, 6)
    assert decoded(radio.noisy(rng, radio.compressed(x, back_off_db, oversampling), 30)) == frames


@pytest.mark.parametrize("mbps", radio.RATES)
def test_a_cheap_radio_with_every_fault(rng, mbps):
    frames, x = radio.burst(rng, mbps, 1000, 3)
    x = radio.faded(rng, radio.compressed(x, 7), 50)
    x = radio.with_phase_noise(rng, radio.shifted(radio.drifted(x, 40), -200e3), 200)
    assert decoded(radio.quantised(radio.noisy(rng, x, 32) + 0.1, 8)) == frames


def test_phase_noise(rng):
    frames, x = radio.burst(rng, 54, 500, 10)
    assert decoded(radio.noisy(rng, radio.with_phase_noise(rng, x, 700), 30)) == frames


@pytest.mark.parametrize("taps", [{0: 1, 14: 0.5}, {0: 0.5j, 12: 1}, {0: 1, 3: -0.9}])
def test_echoes(rng, taps):
    frames, x = radio.burst(rng, 54, 200, 8, gap=203)
    x = sum(gain * np.roll(x, delay) for delay, gain in taps.items())
    assert decoded(radio.noisy(rng, x, 30)) == frames


def test_errors_never_rise_with_snr(rng):
    frames, x = radio.burst(rng, 54, 200, 20)
    x = np.concatenate([radio.faded(rng, part, 75) for part in x[:-200].reshape(20, -1)])
    x = radio.shifted(radio.drifted(x, 20), 90e3)
    counts = [len(decoded(radio.noisy(rng, x, snr))) for snr in (10, 20, 30, 40, 60, 200)]
    assert counts == sorted(counts)
    assert counts[-1] == len(frames)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_levels_60_db_apart_at_any_scale(rng, scale):
    frames = [radio.random_frame(rng, 80) for _ in range(6)]
    x = np.concatenate([radio.transmit(f, 36) * 1000 ** (i % 2) for i, f in enumerate(frames)])
    assert decoded(scale * (radio.noisy(rng, radio.shifted(x, 70e3), 22) + 100)) == frames


@pytest.mark.parametrize("missing", [0, 1, 50, 120, 160])
def test_one_frame_fills_the_file_and_lacks_some_short_training(rng, missing):
    frame = radio.random_frame(rng, 60)
    (found,) = receive(
        radio.noisy(rng, radio.shifted(radio.transmit(frame, 54), 2e5), 28)[missing:]
    )
    assert (found.start, found.data.numpy().tobytes()) == (-missing, frame)


def test_a_cut_ending_costs_the_last_frame(rng):
    frames, x = radio.burst(rng, 12, 100, 2, gap=0)
    for kept in (100, 250, 330, 400, 1500):
        assert decoded(x[: len(x) // 2 + kept]) == frames[:1]


@pytest.mark.parametrize("value", [np.nan, np.inf, 3e38])
@pytest.mark.parametrize("place", [200, 330, 600])
def test_wild_samples_cost_only_their_frame(rng, value, place):
    frames, x = radio.burst(rng, 24, 100, 3, gap=0)
    x = radio.noisy(rng, x, 20) / 100
    x[len(x) // 3 + place :][:150] = value
    assert decoded(x) == frames[::2]


@pytest.mark.parametrize(
    ("mbps", "db", "hertz"), [(6, -3, 1.1e6), (6, 10, -2.2e6), (54, -12, -2.2e6), (54, 0, 5.03e6)]
)
def test_a_tone_is_removed(rng, mbps, db, hertz):
    frames, x = radio.burst(rng, mbps, 300, 10)
    tone = radio.shifted(np.full(len(x), 10 ** (db / 20)), hertz)
    assert decoded(radio.noisy(rng, x, 25) + tone) == frames


def test_clicks_are_blanked(rng):
    frames, x = radio.burst(rng, 12, 300, 10)
    x[::500] += 50j
    assert decoded(radio.noisy(rng, x, 25)) == frames


def test_a_wrong_check_sequence_is_dropped(rng):
    frame = radio.random_frame(rng, 50)
    assert decoded(radio.transmit(frame[:-1] + bytes([frame[-1] ^ 1]), 48)) == []


def test_a_strong_frame_inside_a_weak_one_is_found(rng):
    _, x = radio.burst(rng, 6, 500, 1)
    frames, strong = radio.burst(rng, 24, 50, 1)
    x[3000 : 3000 + len(strong)] += 10 * strong
    assert frames[0] in decoded(x)


def test_antennas_are_combined(rng):
    frames, x = radio.burst(rng, 36, 200, 8)
    antennas = [gain * radio.noisy(rng, x, 9) for gain in (1, 1j, -1e3, 1e-3)]
    assert len(decoded(antennas[0])) < 2
    assert decoded(np.stack([*antennas, 0 * x, radio.noisy(rng, 0 * x, -40)])) == frames


def test_nothing_in_noise_zeros_or_a_tone(rng):
    zeros = np.zeros(100_000, complex)
    noise = radio.noisy(rng, zeros, 0)
    narrow = resample(noise[:5000], len(noise))
    for x in (zeros, zeros + 1, zeros + np.nan, noise, narrow, radio.shifted(zeros + 1, 1e6)):
        assert receive(x) == []
    for length in (0, 1, 159, 160, 400):
        assert receive(noise[:length]) == []


def test_views_are_read_and_left_unchanged(rng):
    _, x = radio.burst(rng, 9, 30, 2)
    x[0] = np.nan
    stored = torch.from_numpy(np.stack([x, x], 1).conj().astype(np.complex64))
    assert len(receive_wifi(stored.conj().T)) == 2
    assert len(receive_wifi(stored.conj().T, starts=range(300))) == 1
    assert stored[0].isnan().all()


@pytest.mark.parametrize(
    "samples",
    [torch.zeros(500), np.zeros(500, complex), torch.zeros(1, 1, 500) * 1j, torch.zeros(0, 9) * 1j],
)
def test_bad_input(samples):
    with pytest.raises(InputError, match="samples must"):
        receive_wifi(samples)
