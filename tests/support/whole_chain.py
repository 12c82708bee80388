"""A slot through the GPU's own code, for a process in which Triton interprets."""

import torch

import ncma_torch as nt
from ncma_torch.kernels import gpu
from support.stand_in import GPU, StandIn


def through_the_kernels():
    """The payloads sent and received, and the folders of the kernels that ran."""
    scheme, size = nt.Scheme.named("sr-ncma"), 16
    with StandIn() as stand_in:
        assert stand_in.interpreted
        generator = torch.Generator(GPU).manual_seed(1)
        draws = {"generator": generator, "device": GPU}
        payload = torch.randint(256, (1, 4, size - 4), dtype=torch.uint8, **draws)
        link = {"generator": generator, "channel": "multipath", "impairments": "typical"}
        air = nt.waveform_link(nt.transmit(payload, scheme), 20, **link)
        slots = nt.find_slots(air.samples, nt.air_layout(size), 3)
        packets = nt.NcmaReceiver(scheme, packet_bytes=size)(slots.observation)
        assert not gpu.failures, gpu.failures
        assert packets.valid.all()
        folders = {name.partition(".")[0] for name in stand_in.cost.kernels}
        return payload.tolist(), packets.payload.tolist(), folders
