"""What a slot decodes to does not depend on where the samples around it are cut."""

import math

import pytest
import torch

import ncma_torch as nt
from tests.support.damage import clean

LAYOUT = nt.air_layout()
GRID = 32 * LAYOUT.fft_size


def tone(samples):
    return (
        0.7 * samples.std() * torch.exp(0.22j * math.pi * torch.arange(samples.shape[1]).double())
    )


@pytest.mark.parametrize(
    ("settings", "added", "grid", "tolerance"),
    [
        ({}, lambda samples: 0, 1, 1e-5),
        ({}, lambda samples: 3 * samples.std(), 1, 1e-5),
        ({"channel": "multipath,doppler_hz=800"}, lambda samples: 0, 1, 1e-5),
        ({}, tone, GRID, 1e-3),
    ],
    ids=["typical", "dc", "moving", "tone"],
)
def test_a_slot_alone_is_seen_as_in_the_whole_recording(settings, added, grid, tolerance):
    samples = torch.tensor(clean(10, 2, **settings).samples)
    samples = (samples + added(samples)).to(samples.dtype)
    receiver = nt.NcmaReceiver(nt.Scheme.named("sr-ncma"))
    whole = nt.find_slots(samples, LAYOUT, 3)
    valid = receiver(whole.observation).valid
    assert len(valid) == 10 and 0 < valid.sum() < valid.numel()
    for number, start in enumerate(whole.start.tolist()[:-1]):
        low, high = max(start - 1000, 0) // GRID * GRID, -(-(start + LAYOUT.length) // grid) * grid
        alone = nt.find_slots(samples[:, low:high], LAYOUT, 3)
        alone = alone[alone.whole & (alone.start + low == start)]
        assert len(alone.start) == 1
        y = whole.observation.y[number]
        assert (alone.observation.y[0] - y).std() < tolerance * y.std()
        assert torch.equal(receiver(alone.observation).valid[0], valid[number])
