"""A simulated link as a source: random packets through the channel and the front end."""

import functools
import time
from collections.abc import Callable
from typing import Annotated, Literal

import torch
from pydantic import Field
from torch import Tensor

from ncma_torch.channel.collision import Collision
from ncma_torch.channel.drawing import on_link
from ncma_torch.channel.fading import Fading
from ncma_torch.channel.genie import true_observation
from ncma_torch.channel.ideal import Snr, ideal_link
from ncma_torch.channel.impairments import Impairments
from ncma_torch.channel.measured import MeasuredFading
from ncma_torch.channel.waveform import waveform_link
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.borrowing import evaluating, on_device
from ncma_torch.experiments.settings.channels import Channel, ImpairmentsText, load_channel
from ncma_torch.experiments.settings.config import Keys
from ncma_torch.experiments.settings.sent import FrameFormat, Sent
from ncma_torch.experiments.settings.values import Antennas
from ncma_torch.experiments.sources.batch import SlotBatch
from ncma_torch.experiments.sources.scanning import matched
from ncma_torch.modulation.mapper import payload_symbols
from ncma_torch.ofdm.front_end import find_slots
from ncma_torch.ofdm.transmitter import transmit


class ChannelKeys(Keys):
    link: Annotated[Literal["ideal", "waveform"], Field(default="ideal")]
    channel: Annotated[Channel, Field(default="balanced")]
    impairments: Annotated[ImpairmentsText, Field(default="none")]
    antennas: Antennas = 2
    sample_rate: Annotated[float, Field(ge=1e3, le=1e10)] = 5e6


class LinkSettings(ChannelKeys, Sent):
    def checked_format(self) -> FrameFormat:
        """Refuse settings that contradict each other."""
        if self.link != "waveform" and Impairments.named(self.impairments) != Impairments():
            raise InputError(f"impairments {self.impairments} act on samples; add --link waveform")
        return self.frame_format(pilots=self.link == "waveform")


class Link:
    def __init__(self, settings: LinkSettings, device: torch.device | None = None) -> None:
        self.settings, self.sent, channel = settings, settings.checked_format(), settings.channel
        self.scheme, self.layout = self.sent.scheme, self.sent.layout
        if isinstance(channel, str):
            channel = load_channel(channel, settings.sample_rate)
        if isinstance(channel, MeasuredFading):
            channel.check(settings.antennas, self.sent.users)
        if isinstance(channel, Fading):
            channel._check(self.sent.users)
        # The ideal link has no rate of its own that a channel's could contradict.
        stated = settings.link == "waveform" or "sample_rate" in settings.model_fields_set
        self.rate = settings.sample_rate if stated else None
        on_link(channel, self.layout, self.rate)
        self.fading = on_device(channel, device or torch.device("cpu"))

    def payloads(self, slots: int, generator: torch.Generator) -> Tensor:
        shape = (slots, len(self.scheme.streams), self.sent.payload_bytes)
        device = generator.device
        return torch.randint(256, shape, dtype=torch.uint8, generator=generator, device=device)

    def collide(
        self,
        payload: Tensor,
        snr_db: Snr,
        generator: torch.Generator,
        gap: int | None = None,
        active: Tensor | None = None,
    ) -> Collision:
        with evaluating(self.fading):
            waveforms = transmit(payload, self.scheme, layout=self.layout)
            return waveform_link(
                waveforms if active is None else waveforms * active[..., None],
                snr_db,
                generator=generator,
                channel=self.fading,
                antennas=self.settings.antennas,
                impairments=self.settings.impairments,
                sample_rate=self.settings.sample_rate,
                gap=gap,
                layout=self.layout,
            )

    def draw(
        self, slots: int, snr_db: Tensor, generator: torch.Generator, active: Tensor | None = None
    ) -> Callable[[bool], SlotBatch]:
        """Send random packets. ``active`` is bool ``[slots, users]``, if not all users send.

        The result gives their batch, with the true channel or the front end's estimate of it.
        """
        scheme, payload = self.scheme, self.payloads(slots, generator)
        every = torch.arange(slots, device=payload.device)
        if self.settings.link == "ideal":
            snr_db = snr_db if active is None else snr_db.where(active, -torch.inf)
            fading, antennas = self.fading, self.settings.antennas
            with evaluating(fading):
                known = ideal_link(
                    payload,
                    scheme,
                    snr_db,
                    generator=generator,
                    channel=fading,
                    antennas=antennas,
                    layout=self.layout,
                    sample_rate=self.rate,
                )
            return lambda perfect: SlotBatch(slots, known, every, payload, active)
        collision, layout = self.collide(payload, snr_db, generator, active=active), self.layout

        @functools.cache
        @torch.no_grad()
        def batch(perfect: bool) -> SlotBatch:
            if perfect:
                known = true_observation(
                    collision, payload_symbols(payload, scheme, layout=layout), layout
                )
                return SlotBatch(slots, known, every, payload, active)
            began = time.perf_counter()
            seen = find_slots(collision.samples, layout, len(scheme.users))
            seconds, period = time.perf_counter() - began, collision.samples.shape[-1]
            starts = seen.row * period + seen.start
            true, found = matched(starts, every * period + collision.start, layout)
            false = len(starts) - len(found)
            observation = seen.observation[true] if false else seen.observation
            return SlotBatch(
                slots, observation, found, payload[found], active, None, None, false, seconds
            )

        return batch
