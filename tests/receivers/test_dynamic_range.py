"""Every receiver at the far ends of level and SNR."""

from dataclasses import replace

import pytest
import torch

import ncma_torch as nt
from ncma_torch.demapping.dynamic_range import in_range
from support.signals import payloads

SR = nt.Scheme.named("sr-ncma")
RECEIVERS = [
    nt.NcmaReceiver(SR, nt.JointDemapper("exact"), 16),
    nt.IterativeReceiver(SR, packet_bytes=16),
    nt.SicReceiver(SR, packet_bytes=16),
    nt.MmseSicReceiver(SR, 16),
    nt.LinearReceiver(SR, "lmmse", 16),
    nt.LinearReceiver(SR, "zf", 16),
]


@pytest.mark.parametrize("antennas", [3, 4])
def test_any_scale_and_noise_give_the_packets(backend, antennas, generator):
    """A slot for each case. The last two claim that there is only noise."""
    scale = torch.tensor([1, 1, 1e25, 1e18, 1e-20, 1, 1e-25]).view(-1, 1, 1, 1)
    noise = torch.tensor([1e-30, 1e-44, 1, 1e36, 1e-40, 1e38, 1]).view(-1, 1, 1, 1)
    payload = payloads(SR, 1, generator, 12)
    seen = nt.ideal_link(payload, SR, [20, 30, 40], generator=generator, antennas=antennas)
    far = nt.Observation(seen.y * scale, seen.h * scale[..., None], noise)
    for receiver in RECEIVERS:
        found = receiver(far)
        assert torch.equal(found.payload[:5], payload.expand(5, -1, -1)), receiver
        drowned = receiver(replace(seen, noise_var=1e7)).valid
        assert drowned.any() and (found.valid[5:] == drowned).all(), receiver


def test_uneven_noise_keeps_its_weights(generator):
    payload = payloads(SR, 4, generator, 12)
    seen = nt.ideal_link(payload, SR, 30, generator=generator, antennas=4)
    jammed, noise = seen.y.clone(), torch.full((48, 1), 1e-30)
    jammed[:, :, ::6], noise[::6] = 1e4, 1e-20
    spotless = torch.tensor([1e-30, 1, 1, 1])
    for receiver in RECEIVERS[0], RECEIVERS[-2]:
        assert torch.equal(receiver(nt.Observation(jammed, seen.h, noise)).payload, payload)
        assert torch.equal(receiver(replace(seen, noise_var=spotless)).payload, payload)


def test_only_extreme_slots_change_and_their_pilots_follow(generator):
    air = nt.waveform_link(nt.transmit(payloads(SR, 2, generator, 12), SR), 20, generator=generator)
    seen = nt.find_slots(air.samples, nt.air_layout(16), 3).observation
    assert in_range(seen) is seen
    scale = torch.tensor([1, 2.0**-40]).view(2, 1, 1, 1)
    mixed = in_range(replace(seen, y=seen.y * scale, h=seen.h * scale[..., None]))
    assert torch.equal(mixed.y[0], seen.y[0])
    assert (mixed.noise_var[0] == seen.noise_var[0]).all()
    gain = (mixed.h[1] / seen.h[1]).real.mean() / scale[1].item()
    assert gain > 1e9
    for name, order in ("training", 1), ("tones", 1), ("channel", 1), ("noise_var", 2):
        before, after = getattr(seen.pilots, name)[1], getattr(mixed.pilots, name)[1]
        torch.testing.assert_close(after / gain**order, before)


def test_the_motion_of_an_extreme_slot_follows_too(generator):
    sent = nt.transmit(payloads(SR, 1, generator, 12), SR)
    air = nt.waveform_link(sent, 20, generator=generator, channel="multipath,doppler_hz=2000")
    seen = nt.find_slots(air.samples, nt.air_layout(16), 3).observation
    faint = replace(seen, y=seen.y * 2.0**-40, h=seen.h * 2.0**-40)
    raised = in_range(faint)
    gain, before, after = (raised.h / faint.h).real.mean(), seen.pilots.motion, raised.pilots.motion
    assert gain > 1e9 and before.error.any()
    torch.testing.assert_close(after.variation / gain, before.variation)
    torch.testing.assert_close(after.error / gain**2, before.error)
    assert torch.equal(after.doppler, before.doppler)


@pytest.mark.parametrize("noise", [1e60, torch.tensor([0.0, 1]), torch.tensor([-1.0, 1e-30])])
def test_noise_that_is_invalid_stays_refused(noise, generator):
    seen = nt.ideal_link(payloads(SR, 1, generator, 12), SR, 30, generator=generator)
    for receiver in RECEIVERS:
        with pytest.raises(nt.InputError, match="noise_var"):
            receiver(nt.Observation(seen.y, seen.h, noise))
