"""A loud user's clock drift is tracked in short frames too, lest it bury the others."""

import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import simulate
from ncma_torch.ofdm.estimation import observe
from ncma_torch.ofdm.front_end import observe_slots

LAYOUT, SCHEME = nt.air_layout(), nt.Scheme.named("sr-ncma")


@pytest.mark.parametrize(("snr", "least"), [("42,12,12", 3.82), ("6,26,6", 3.85)])
def test_weak_users_decode_beside_a_loud_one(snr, least):
    link = {"link": "waveform", "impairments": "typical", "channel": "multipath"}
    assert simulate(snr=snr, slots=800, receiver="ncma", **link).outcomes().phy.mean() > least


def test_only_slots_with_a_loud_user_get_a_drift_and_every_path_keeps_it():
    rng = torch.Generator().manual_seed(0)
    sent = nt.transmit(torch.randint(256, (4, 4, 60), generator=rng, dtype=torch.uint8), SCHEME)
    radios = nt.Impairments(clock_ppm=20)
    links = [
        nt.waveform_link(sent, snr, impairments=radios, generator=rng) for snr in (35, [12, 40, 12])
    ]
    samples = torch.cat([link.samples for link in links])
    slots = nt.find_slots(samples, LAYOUT, 3)
    seen = slots.observation
    assert seen.pilots.drift.any(-1).tolist() == [False] * 4 + [True] * 4
    frames = slots.row, slots.start, slots.common_offset, slots.present
    for again in observe(seen.y, seen.pilots), observe_slots(samples, *frames, LAYOUT):
        assert (again.h - seen.h).std() < 1e-4 * seen.h.std()
