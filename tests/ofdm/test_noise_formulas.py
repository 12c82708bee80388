"""Each estimate of the noise, against the variance that is in the samples."""

import numpy as np
import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import evaluate, simulate, synthesize
from support.signals import payloads
from support.watching import calls_of

SR = nt.Scheme.named("sr-ncma")
GAINS = torch.tensor([0.1, 3.0])  # Of each antenna, on unit noise.


def observed(snr_db, generator):
    sent = nt.transmit(payloads(SR, 40, generator), SR)
    samples = nt.waveform_link(sent, snr_db, generator=generator).samples * GAINS[:, None]
    return nt.find_slots(samples, nt.air_layout(), 3).observation


def noise_over_truth(observation):
    return (observation.noise_var.mean((0, 1, 2)) / GAINS**2).tolist()


@pytest.mark.parametrize("snr_db", [0, 25])
def test_the_front_end(snr_db, backend, generator):
    assert noise_over_truth(observed(snr_db, generator)) == pytest.approx([1, 1], rel=0.07)


@pytest.mark.parametrize("snr_db", [[20, 20, -3], [-1, -1, -1]])
def test_estimating_again(snr_db, generator):
    seen = observed(snr_db, generator)
    with calls_of(nt.JointDemapper) as calls:
        nt.IterativeReceiver(SR, rounds=1)(seen)
    again = calls[-1].observation
    assert len(again.y) >= 10 and not torch.isin(again.noise_var, seen.noise_var).all()
    assert noise_over_truth(again) == pytest.approx([1, 1], rel=0.12)


@pytest.mark.parametrize(
    ("impairments", "snr_db", "variance"),
    [
        ("none", 30, 1),
        ("frequency_offset_hz=500,delay_samples=3,clock_ppm=20", 10, 1),
        # Steps of 8 / 2⁶ of a rail's RMS add a twelfth of their square.
        ("adc_bits=6", 25, 1 + (1 + 3 * 10**2.5 * 52 / 64) * (8 / 64) ** 2 / 12),
    ],
)
def test_perfect_knowledge_counts_distortion_as_noise(impairments, snr_db, variance):
    settings = {"link": "waveform", "impairments": impairments, "snr": f"all={snr_db}"}
    with calls_of(nt.JointDemapper) as calls:
        simulate(receiver="perfect", slots=40, **settings)
    seen = calls[0].observation
    assert seen.noise_var.mean() == pytest.approx(variance, rel=0.06)
    assert seen.h.abs().square().mean() == pytest.approx(10 ** (snr_db / 10), rel=0.01)


@pytest.mark.parametrize("pick", [(0,), (1, 2)])
def test_added_noise_lies_below_the_mean_user_on_the_chosen_antennas(pick, tmp_path):
    made = synthesize([], tmp_path / "take", slots=30, snr=[47, 50, 53], antennas=3)
    data = made.recording.with_suffix(".sigmf-data")
    samples = np.fromfile(data, np.complex64).reshape(-1, 3)
    (samples * np.float32([0.25, 2, 2])).tofile(data)
    for point in evaluate(made.recording, pick=pick, snr=[6, 15]).points:
        ratios = [10 ** (user.signal.snr_db / 10) for user in point.users.values()]
        assert 10 * np.log10(np.mean(ratios)) == pytest.approx(point.snr_db[0], abs=0.4)
