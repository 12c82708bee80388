"""The transmitter and the links on a stand-in for a GPU."""

import pytest
import torch

import ncma_torch as nt
from support.stand_in import GPU, StandIn

SCHEME = nt.Scheme.named("sr-ncma")


def cost_of(send):
    with StandIn() as stand_in:
        generator = torch.Generator(GPU).manual_seed(0)
        payload = torch.randint(256, (2, 4, 12), dtype=torch.uint8, generator=generator, device=GPU)
        return stand_in.measure(lambda: send(payload, generator))


@pytest.mark.parametrize(
    "settings",
    [
        {"channel": "multipath", "impairments": "harsh"},
        {"channel": "tdl-d,doppler_hz=0/300/900", "impairments": "typical", "gap": 5},
        {"channel": "awgn", "impairments": "tone_db=0,click_db=3", "antennas": 3},
    ],
    ids=["harsh", "moving", "spurs"],
)
def test_the_host_never_waits_for_a_link(settings):
    def send(payload, generator):
        nt.waveform_link(nt.transmit(payload, SCHEME), [3, 5, 7], generator=generator, **settings)
        nt.ideal_link(payload, SCHEME, 3, generator=generator, channel=settings["channel"])

    cost = cost_of(send)
    assert cost.kernels and not cost.waits and not cost.undetermined


def test_a_gradient_through_the_radios_runs_in_deterministic_mode():
    def learn(payload, generator):
        sent = nt.transmit(payload, SCHEME).requires_grad_()
        air = nt.waveform_link(sent, 9, generator=generator, channel="tdl-a", impairments="harsh")
        air.samples.abs().sum().backward()
        assert sent.grad.shape == sent.shape

    cost = cost_of(learn)
    assert not cost.waits and not cost.undetermined
