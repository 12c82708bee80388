"""How radios fall short of the ideal."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ncma_torch._checks import make_plain
from ncma_torch._spelling import check_keys, name_and_changes
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.ofdm.layout import MAX_FFT_SIZE


def _limited(low: float, high: float, default: float | None = 0.0) -> Any:
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True)
class Impairments:
    """Limits within which values are drawn uniformly, for each slot and user. The default is none.

    Attributes:
        frequency_offset_hz: carrier frequency offset (CFO), either way.
        delay_samples: late arrival.
        clock_ppm: sample clock error, either way.
        linewidth_hz: Wiener phase noise.
        iq_db: imbalance between the gains of I and Q, either way.
        iq_degrees: imbalance between their phases, either way.
        backoff_db: input back-off of a Rapp amplifier with p = 2.
        dc_db: the base station's DC offset, relative to the signal.
        adc_bits: its converter, whose full scale is four times the RMS of a rail.
        interferer: the share of slots with Gaussian noise on four adjacent subcarriers, through a
            flat Rayleigh channel, with user A's mean total power.
        tone_db: a spur at each antenna, relative to the signal.
        tone_hz: its frequency; by default anywhere in the sampled band.
        click_db: the power of clicks, which are five samples of noise, relative to the signal.
        clicks: how many of those begin in the length of a frame, on average.

    Examples:
        >>> import ncma_torch as nt
        >>> radios = nt.Impairments.named("typical,frequency_offset_hz=6500")
        >>> radios.frequency_offset_hz, radios.clock_ppm
        (6500.0, 20)
    """

    frequency_offset_hz: float = _limited(0, 1e7)
    delay_samples: float = _limited(0, MAX_FFT_SIZE)
    clock_ppm: float = _limited(0, 100)
    linewidth_hz: float = _limited(0, 1e6)
    iq_db: float = _limited(0, 10)
    iq_degrees: float = _limited(0, 45)
    backoff_db: float | None = _limited(-20, 60, None)
    dc_db: float | None = _limited(-100, 40, None)
    adc_bits: float | None = _limited(1, 24, None)
    interferer: float = _limited(0, 1)
    tone_db: float | None = _limited(-100, 60, None)
    tone_hz: float | None = _limited(-5e9, 5e9, None)
    click_db: float | None = _limited(-100, 60, None)
    clicks: float = _limited(0, 100, 1.0)

    def __post_init__(self) -> None:
        make_plain(self)
        for each in fields(self):
            value, (low, high) = getattr(self, each.name), each.metadata["range"]
            if value != each.default and not (
                isinstance(value, (int, float)) and low <= value <= high
            ):
                raise InputError(f"{each.name} must be from {low:g} to {high:g}, got {value!r}")

    @classmethod
    def named(cls, text: str) -> "Impairments":
        """A profile, changes to none, or both: ``"typical,frequency_offset_hz=6500"``."""
        name, given = name_and_changes(str(text), "none")
        if name not in PROFILES:
            raise unknown_choice("impairments", name, PROFILES)
        check_keys("impairment", given, cls.__dataclass_fields__)
        changes = {}
        for key, value in given.items():
            try:
                changes[key] = None if value.lower() == "none" else float(value)
            except ValueError:
                changes[key] = math.nan
        return replace(PROFILES[name], **changes)  # type: ignore[arg-type]


_TYPICAL = Impairments(
    frequency_offset_hz=500, delay_samples=3, clock_ppm=20, linewidth_hz=20, dc_db=-20, adc_bits=12
)
PROFILES = {
    "none": Impairments(),
    "typical": _TYPICAL,
    "harsh": replace(
        _TYPICAL,
        frequency_offset_hz=2000,
        linewidth_hz=200,
        iq_db=1,
        iq_degrees=5,
        backoff_db=3,
        adc_bits=6,
        interferer=0.3,
    ),
}
