"""Sound recordings get no note, and the watch costs them no packet."""

import numpy as np
import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import synthesize
from ncma_torch.experiments.sources.health import checks
from support.damage import clean, hear, heard


def collisions(decibels, seed=0):
    """Slots over three Rayleigh taps, with each user's SNR given as ``[slots, 3]``."""
    rng, slots = np.random.default_rng(seed), len(decibels)
    payload = torch.from_numpy(rng.integers(0, 256, (slots, 4, 60), dtype=np.uint8))
    sent = np.pad(nt.transmit(payload, nt.Scheme.named("sr-ncma")), [(0, 0), (0, 0), (150, 150)])
    taps = rng.normal(size=(3, 2, slots, 3, 2)) @ [1, 1j] * 10 ** (decibels / 20) / 6**0.5
    x = sum(np.einsum("asu,sut->ast", tap, np.roll(sent, k, -1)) for k, tap in enumerate(taps))
    return (x + rng.normal(size=(*x.shape, 2)) @ [1, 1j] / 2**0.5).reshape(2, -1)


@pytest.mark.parametrize(
    ("settings", "batch"),
    [
        ({"impairments": "harsh"}, 3),
        ({"snr": "all=100"}, 3),
        ({"snr": "42,12,12"}, None),
        ({"snr": "all=25", "gap": 1000, "slots": 60, "seed": 5}, None),
        ({"snr": "all=30", "gap": 50_000, "slots": 12, "seed": 1}, None),
        ({"snr": "all=25", "gap": 0, "antennas": 1}, None),
        ({"snr": "all=30", "channel": "multipath,doppler_hz=2000"}, 2),
    ],
)
def test_simulated_links(settings, batch, tmp_path, monkeypatch):
    usual = {"slots": 40, "snr": "all=15", "channel": "multipath", "impairments": "typical"}
    take = synthesize([], tmp_path / "a", **usual | {"gap": 300} | settings).recording
    watched = hear(take, batch=batch)
    monkeypatch.setattr(checks, "_CHECKS", ())
    assert watched.notes == [] and watched.packets == hear(take, batch=batch).packets


@pytest.mark.parametrize("silent", [slice(None), slice(15, None)])
def test_users_who_are_silent_lose_no_packets(silent):
    decibels = np.full((40, 3), 20.0)
    decibels[silent, 1:] = -99
    found = heard(collisions(decibels))
    assert found.notes == [] and found.packets.total() == (decibels > 0).sum(0) @ [1, 1, 2]


def test_a_tone_that_starts_late_or_is_faint_is_still_told():
    take = clean()
    x, at = take.samples, take.starts[34] - 150
    tone = x.std() * np.exp(0.7j * np.arange(x.shape[1]))
    late = heard(x + tone * (np.arange(x.shape[1]) >= at), batch=2)
    assert "a tone at +557." in late.text and abs(late.sample - at) < 2900
    assert "a tone at +557." in heard(x + 0.2 * tone).text
