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
    """The hardware impairments that `waveform_link` simulates. By default there are none.

    Where a field gives the largest value, the link draws uniformly up to it, for each slot and
    user. None switches a level off.

    Attributes:
        frequency_offset_hz: the largest carrier frequency offset, of either sign.
        delay_samples: the largest delay of a user's frame. It need not be a whole number.
        clock_ppm: the largest error of a transmitter's sample clock, of either sign.
        linewidth_hz: the linewidth of each transmitter's Wiener phase noise.
        iq_db: the largest imbalance between the gains of I and Q, of either sign.
        iq_degrees: the largest imbalance between their phases, of either sign.
        backoff_db: the input back-off of each transmitter's amplifier, a Rapp model with p = 2.
        dc_db: the power of the base station's DC offset, relative to the signal.
        adc_bits: the resolution of its converter. Full scale is four times the RMS of I or Q.
        interferer: the share of slots in which an interferer sends Gaussian noise on four
            adjacent subcarriers. It has the first user's mean power, and a flat Rayleigh channel.
        tone_db: the power of a spurious tone at each antenna, relative to the signal.
        tone_hz: the tone's frequency; by default it is drawn from the whole sampled band.
        click_db: the power of clicks, relative to the signal. A click is five samples of noise.
        clicks: the mean number of clicks in the length of a frame.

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
        """Read a profile's name and any changes to it: `"typical,frequency_offset_hz=6500"`.

        - `"none"` is the default, so a text may also begin with a change.
        - `"typical"` has offsets up to 500 Hz, delays up to 3 samples, clock errors up to 20 ppm,
          a linewidth of 20 Hz, DC at -20 dB and 12 bits.
        - `"harsh"` changes that to 2,000 Hz, a linewidth of 200 Hz and 6 bits. It adds an IQ
          imbalance up to 1 dB and 5 degrees, 3 dB of back-off, and an interferer in 30% of slots.
        """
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
