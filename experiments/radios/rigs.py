"""Rig configs, and the settings that a base station and its users must share."""

import re
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ncma_torch.experiments.radios.beacon import beacon_layout
from ncma_torch.experiments.settings.config import Config, Keys, Section
from ncma_torch.experiments.settings.sent import Sent
from ncma_torch.experiments.settings.values import Distinct, Listed, Seed
from ncma_torch.hw.radio import Rig

Channels = Annotated[tuple[Annotated[int, Field(ge=0, lt=64)], ...], Listed, Distinct]
Source = Literal["internal", "none", "external", "gpsdo", "mimo"]
Sources = Annotated[tuple[Source | None, ...], Listed]
Frequency = Annotated[float, Field(gt=0, le=1e11)]
Gain = Annotated[float, Field(ge=-30, le=100)]
SampleRate = Annotated[float, Field(ge=1e3, le=1e9)]

_GUARD = 160  # Samples between slots.
_BURST_SAMPLES = 350_000
_ADDRESS = re.compile(r"(addr|serial|name|resource)\d*")


class RigConfig(Config):
    folder: ClassVar[str] = "radios"

    driver: Literal["uhd", "simulated"] = Rig.driver
    args: str = Rig.args
    channels: Channels = Rig.channels
    tx_channels: Channels = Rig.tx_channels
    subdev: str | None = Rig.subdev
    antenna: str = Rig.antenna
    tx_antenna: str = Rig.tx_antenna
    clock_source: Sources = ()
    time_source: Sources = ()
    sample_rate: SampleRate = Rig.sample_rate
    frequency: Frequency = Rig.frequency
    rx_gain: Gain = Rig.rx_gain
    lo_offset: float = Rig.lo_offset
    link_rate: Annotated[float, Field(gt=0)] | None = Rig.link_rate
    settle_seconds: Annotated[float, Field(ge=0, le=60)] = Rig.settle_seconds
    delay_samples: Annotated[int, Field(ge=-1000, le=1000)] = Rig.delay_samples


class StationKeys(Keys):
    """A radio: its rig, and changes to that."""

    radio: Annotated[str, Field(default="n210-pair")]
    args: str | None = None
    rx_gain: Gain | None = None

    def rig(self, cell: "CellSettings") -> Rig:
        changes = {"frequency": cell.frequency, "sample_rate": cell.sample_rate}
        config = RigConfig.load(self.radio, rx_gain=self.rx_gain, **changes)
        rig = Rig(**config.model_dump(exclude={"version"}))
        return rig if self.args is None else replace(rig, args=_merged(rig.args, self.args))


class Station(StationKeys, Section):
    """By itself."""


def _merged(rig: str, given: str) -> str:
    """UHD's ``key=value`` pairs. Those of the rig stay, unless they would name another device."""
    old, new = (
        {
            k.strip(): v.strip()
            for k, _, v in (p.partition("=") for p in text.split(","))
            if k.strip()
        }
        for text in (rig, given)
    )
    if not new or new.get("type", old.get("type")) != old.get("type"):
        return given
    if any(_ADDRESS.fullmatch(key) for key in new.keys() - old.keys()):
        old = {key: value for key, value in old.items() if not _ADDRESS.fullmatch(key)}
    return ",".join(f"{key}={value}" if value else key for key, value in (old | new).items())


class CellSettings(Sent):
    """What all radios must agree on.

    Attributes:
        lead_seconds: time for the hosts, from a beacon to the first slot and after the last.
        seed: of the random packets.
    """

    frequency: Frequency | None = None
    sample_rate: SampleRate | None = None
    lead_seconds: Annotated[float, Field(ge=0.005, le=1)] = 0.05
    seed: Seed = 0


@dataclass(frozen=True)
class Schedule:
    """A cycle, in samples: the beacon at 0, then from ``lead`` on a slot every ``period``."""

    lead: int
    period: int
    slots: int

    @classmethod
    def of(cls, cell: CellSettings, sample_rate: float) -> "Schedule":
        sent = cell.frame_format()
        period = sent.layout.length + _GUARD
        wait = 1000 * round(cell.lead_seconds * sample_rate / 1000)
        return cls(
            beacon_layout(sent.users).length + wait, period, max(_BURST_SAMPLES // period, 1)
        )

    @property
    def cycle(self) -> int:
        return 2 * self.lead + self.slots * self.period
