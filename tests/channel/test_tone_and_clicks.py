"""The simulated tone and clicks, against their formulas."""

import math

import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import simulate
from support.signals import payloads

SR = nt.Scheme.named("sr-ncma")


def added(impairments, **options):
    """What the impairments add, and the signal's power. They are drawn last."""
    sent = nt.transmit(payloads(SR, 60, torch.Generator().manual_seed(1), 60), SR)
    plain, impaired = (
        nt.waveform_link(
            sent, 30, generator=torch.Generator().manual_seed(2), impairments=each, **options
        ).samples
        for each in ("none", impairments)
    )
    return impaired - plain, plain[..., 100:].abs().square().mean()


def test_the_tone_has_its_power_and_frequency_and_runs_through_joined_slots():
    tone, level = added("tone_db=6,tone_hz=-1.1e6", gap=100)
    assert tone.abs().square().mean() / level == pytest.approx(10**0.6, rel=0.02)
    joined = tone.transpose(0, 1).flatten(1)
    turns = (joined[:, 1:] * joined[:, :-1].conj()).angle() / (2 * math.pi)
    assert (turns + 1.1e6 / 5e6).abs().max() < 1e-3


def test_clicks_have_their_power_length_and_rate():
    clicks, level = added("click_db=20,clicks=8", gap=100)
    on = clicks.abs() > 0
    assert torch.equal(on[:, 0], on[:, 1])
    assert on.float().mean() == pytest.approx(8 * 5 / 2560, rel=0.12)
    assert clicks[on].abs().square().mean() / level == pytest.approx(100, rel=0.06)


@pytest.mark.parametrize("fault", ["tone_db=0", "click_db=20", "tone_db=6,click_db=30,clicks=2"])
def test_the_front_end_mends_them(fault):
    link = {"link": "waveform", "channel": "multipath", "snr": "all=15", "slots": 100}
    assert (
        simulate(impairments=f"typical,adc_bits=none,{fault}", **link).points[0].throughput["phy"]
        > 3.88
    )
