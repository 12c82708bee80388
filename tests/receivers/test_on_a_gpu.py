"""The branches that demappers and receivers take on a GPU, on a stand-in for one."""

from dataclasses import replace
from functools import partial

import pytest
import torch

import ncma_torch as nt
from support.signals import payloads
from support.stand_in import GPU, StandIn

SR = nt.Scheme.named("sr-ncma")


def heard(slots, snr_db, generator):
    sent = nt.transmit(payloads(SR, slots, generator, 12), SR)
    air = nt.waveform_link(
        sent, snr_db, generator=generator, channel="multipath", impairments="harsh"
    )
    return nt.find_slots(air.samples, nt.air_layout(16), 3).observation


def louder(seen, scale):
    pilots = seen.pilots
    fields = {name: getattr(pilots, name) * scale for name in ("training", "tones", "channel")}
    pilots = replace(pilots, **fields, noise_var=pilots.noise_var * scale**2)
    noise = seen.noise_var * scale**2
    return replace(seen, y=seen.y * scale, h=seen.h * scale, noise_var=noise, pilots=pilots)


@pytest.mark.parametrize("scale", [1, 2.0**55, 2.0**-55])
@pytest.mark.parametrize("kind", [nt.NcmaReceiver, nt.IterativeReceiver, nt.LinearReceiver])
def test_the_packets_are_the_cpus_at_any_level(kind, scale, generator):
    seen, receiver = heard(12, 3, generator), kind(SR, packet_bytes=16)
    wanted = receiver(seen)
    assert wanted.valid.any() and not wanted.valid.all()
    with StandIn():
        found = receiver(louder(seen, scale).to(GPU)).cpu()
    assert found.valid.equal(wanted.valid) and found.payload.equal(wanted.payload)


def test_skipping_resolved_xors_is_nearly_as_lean(generator):
    seen = heard(4, 3, generator)
    with StandIn() as stand_in:
        receiver = nt.NcmaReceiver(SR, packet_bytes=16, skip_resolved=True)
        cost = stand_in.measure(partial(receiver, seen.to(GPU)))
    assert cost.launches <= 16 and not cost.waits


def test_the_plain_function_refuses_bad_noise():
    with StandIn():
        y = torch.ones(3, 2, dtype=torch.complex64, device=GPU)
        h = torch.ones(1, 2, 3, dtype=torch.complex64, device=GPU)
        with pytest.raises(nt.InputError, match="noise_var must be positive"):
            nt.joint_llr(y, h, SR, torch.arange(2.0, device=GPU))


def test_gradients_through_whitening_are_the_cpus_in_few_launches(generator):
    seen = heard(3, [12, 12, 42], generator)
    assert seen.distortion.found().all()

    def gradients(seen):
        inputs = [seen.y, seen.h, seen.noise_var, *vars(seen.distortion).values()]
        for value in inputs:
            value.requires_grad_()
        llr = nt.JointDemapper("exact")(seen, SR)
        return torch.autograd.grad(llr, inputs, (llr.detach() / 8).tanh())

    with StandIn() as stand_in:
        there = seen.to(GPU)
        cost = stand_in.measure(partial(gradients, there))
        found = [each.cpu() for each in gradients(there)]
    assert cost.launches <= 20 and not cost.waits
    for one, other in zip(found, gradients(seen.detach()), strict=True):
        assert (one - other).norm() <= 0.01 * other.norm()
