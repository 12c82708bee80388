"""Workloads of whole jobs, from the front end to a step of training."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ncma_torch.channel.collision import Collision
from ncma_torch.channel.waveform import waveform_link
from ncma_torch.coding.equations import equation_bits
from ncma_torch.demapping.grid_network import GridDemapper
from ncma_torch.experiments.workloads.workload import Workload
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.air_format import air_layout
from ncma_torch.ofdm.front_end import Slots, find_slots
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.transmitter import transmit
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.iterative import IterativeReceiver
from ncma_torch.receivers.ncma import NcmaReceiver

TRAINING_SLOTS = 12
_PAYLOAD_BYTES = 60
_CPU = torch.device("cpu")


@dataclass(frozen=True)
class Uplink:
    """What is sent to two antennas, and through what."""

    scheme: Scheme = field(default_factory=lambda: Scheme.named("sr-ncma"))
    layout: FrameLayout = field(default_factory=air_layout)
    channel: str = "multipath"
    snr_db: float = 4
    sample_rate: float = 5e6

    def send(
        self, slots: int, generator: torch.Generator, device: torch.device, **link: Any
    ) -> tuple[Tensor, Collision]:
        shape = slots, len(self.scheme.streams), _PAYLOAD_BYTES
        draws: dict[str, Any] = {"generator": generator, "device": generator.device}
        payload = torch.randint(256, shape, dtype=torch.uint8, **draws).to(device)
        sent = transmit(payload, self.scheme, layout=self.layout)
        link |= {"channel": self.channel, "layout": self.layout, "sample_rate": self.sample_rate}
        return payload, waveform_link(sent, self.snr_db, generator=generator, **link)

    def recording(self, slots: int, generator: torch.Generator, device: torch.device) -> Tensor:
        """``[antennas, samples]``: one slot after the other."""
        air = self.send(slots, generator, generator.device, gap=0)[1]
        return air.samples.transpose(0, 1).flatten(1).to(device)

    def find(self, samples: Tensor) -> Slots:
        return find_slots(samples, self.layout, len(self.scheme.users))


def jobs(slots: int, uplink: Uplink | None = None, cpu_draws: bool = False) -> Iterator[Workload]:
    """With ``cpu_draws`` the links are the same on every device, and slower."""
    uplink = uplink or Uplink()
    scheme, ncma = uplink.scheme, NcmaReceiver(uplink.scheme)

    def job(kernel: str, call: Any, inputs: Any, unlike: Any, count: int = slots) -> Workload:
        name = f"{count:,} slots of {scheme.name}"
        return Workload(kernel, name, call, inputs, count, "kslot/s", unlike, 0.05)

    def samples(device: torch.device) -> list[Any]:
        return [uplink.recording(slots, *draws(device))]

    def observation(device: torch.device) -> list[Any]:
        return [uplink.find(*samples(device)).observation]

    def draws(device: torch.device) -> list[Any]:
        return [torch.Generator(_CPU if cpu_draws else device).manual_seed(1), device]

    def learner(device: torch.device) -> list[Any]:
        model = _model(scheme).to(device)
        return [model, torch.optim.Adam(model.parameters(), foreach=True), *draws(device)]

    def unlike_slots(found: Slots, expected: Slots) -> float:
        return unlike_packets(ncma(found.observation), ncma(expected.observation))

    yield job("front end", uplink.find, samples, unlike_slots)
    yield job("ncma", ncma, observation, unlike_packets)
    yield job("iterative", IterativeReceiver(scheme), observation, unlike_packets)
    if scheme.code == Uplink().scheme.code:  # Only the convolutional code has a list.
        yield job("list 8", NcmaReceiver(scheme, list_size=8), observation, unlike_packets)
    yield job(
        "IQ to packets", lambda iq: ncma(uplink.find(iq).observation), samples, unlike_packets
    )
    yield job("sweep", partial(_sweep, uplink, ncma, slots), draws, unlike_packets)
    count = min(slots, TRAINING_SLOTS)
    yield job("training step", partial(_step, uplink, count), learner, _unlike_gradients, count)


def unlike_packets(found: Packets, expected: Packets) -> float:
    """The share of packets that only one of them delivers. Payloads are random, so all differ."""
    ours, theirs = (set(map(bytes, p.payload[p.valid].numpy())) for p in (found, expected))
    return len(ours ^ theirs) / len(ours | theirs) if theirs else 1.0


def _unlike_gradients(found: Tensor, expected: Tensor) -> float:
    return float((found - expected).norm() / expected.norm())


def _sweep(
    uplink: Uplink, receiver: Receiver, slots: int, generator: torch.Generator, device: torch.device
) -> Packets:
    """One batch of ``simulate``, without its counting."""
    air = uplink.send(slots, generator.manual_seed(1), device, impairments="harsh")[1]
    packets: Packets = receiver(uplink.find(air.samples).observation)
    return packets


def _model(scheme: Scheme) -> GridDemapper:
    """Shaped as the one that ships. Its weights are stirred, since zeros would stop gradients."""
    model, generator = GridDemapper(scheme, follow=True), torch.Generator().manual_seed(1)
    for weights in model.parameters():
        weights.detach().add_(torch.randn(weights.shape, generator=generator), alpha=0.01)
    return model


def _step(
    uplink: Uplink,
    slots: int,
    model: GridDemapper,
    adam: torch.optim.Adam,
    generator: torch.Generator,
    device: torch.device,
) -> Tensor:
    """One step, on slots that are simulated for it. Returns the gradient."""
    payload, air = uplink.send(slots, generator.manual_seed(1), device, impairments="harsh")
    found, scheme = uplink.find(air.samples), uplink.scheme
    bits = equation_bits(payload[found.row], scheme, layout=uplink.layout)
    adam.zero_grad()
    with torch.enable_grad():
        llr = model(found.observation, scheme)
        torch.nn.functional.softplus(llr * (2 * bits.float() - 1)).mean().backward()
    adam.step()
    return torch.cat([p.grad.flatten() for p in model.parameters() if p.grad is not None])
