"""The narrow interface of a radio. Time is counted in samples of the radio's own clock."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ncma_torch.errors import InputError

AMPLITUDE = 0.2  # What a waveform is scaled by, to keep its peaks within full scale.

Delivery = Literal["sent", "late", "underflow", "lost"]


class RadioError(InputError):
    """The radio cannot be set up as asked, or has stopped working."""


@dataclass(frozen=True)
class Rig:
    """How a radio is wired and tuned; ``docs/radios.md`` describes each key."""

    driver: Literal["uhd", "simulated"] = "uhd"
    args: str = ""
    channels: tuple[int, ...] = (0,)
    tx_channels: tuple[int, ...] = (0,)
    subdev: str | None = None
    antenna: str = "RX2"
    tx_antenna: str = "TX/RX"
    clock_source: tuple[str | None, ...] = ()
    time_source: tuple[str | None, ...] = ()
    sample_rate: float = 5e6
    frequency: float = 2.585e9
    rx_gain: float = 20.0
    lo_offset: float = 0.0
    link_rate: float | None = None
    settle_seconds: float = 0.01
    delay_samples: int = 0

    @property
    def shares_time(self) -> bool:
        return any(source in ("external", "gpsdo") for source in self.time_source)


@dataclass(frozen=True)
class Tuning:
    """What the device really took."""

    hardware: str
    sample_rate: float
    frequency: float
    rx_gain: tuple[float, ...]
    tx_gain: float | None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Block:
    """complex64 ``[channels, n]`` with no gap inside, and the time of its first sample."""

    time: int
    samples: np.ndarray


class Radio(Protocol):
    """One thread may receive while another sends."""

    tuning: Tuning

    def now(self) -> int: ...

    def start(self, time: int) -> None:
        """Receive from this time on, or from a later one if it has passed."""

    def receive(self) -> Block:
        """The next samples. Where some were lost, the time shows it."""

    def stop(self) -> None: ...

    def send(self, samples: np.ndarray, time: int) -> Delivery:
        """Send one burst, and wait until it is over."""

    def set_tx_gain(self, gain: float) -> None: ...

    def close(self) -> None:
        """Nothing more is sent or received."""


def gain_change(side: str, asked: float, taken: float | None) -> str | None:
    """In words, if the radio did not take the gain as asked."""
    if taken is None or abs(taken - asked) < 0.01:
        return None
    return f"a {side} gain of {taken:g} dB, not {asked:g}"


def listen(radio: Radio, time: int, count: int) -> Block:
    """So many samples in one piece, from that time or as soon after as can be."""
    blocks: list[Block] = []
    radio.start(time)
    try:
        for _ in range(count):
            block = radio.receive()
            if blocks and block.time != blocks[-1].time + blocks[-1].samples.shape[1]:
                break
            blocks.append(block)
            if block.time + block.samples.shape[1] >= blocks[0].time + count:
                break
    finally:
        radio.stop()
    return Block(blocks[0].time, np.hstack([block.samples for block in blocks])[:, :count])
