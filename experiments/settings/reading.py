"""The settings of every job that reads recordings."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from ncma_torch.experiments.settings.sent import Sent
from ncma_torch.experiments.settings.values import AnyScheme, Distinct, Listed, PacketBytes

Pick = Annotated[tuple[Annotated[int, Field(ge=0)], ...], Listed, Distinct, Field(min_length=1)]


class CaptureSettings(Sent):
    """What a recording's metadata may leave unsaid. None is whatever it says."""

    _described_elsewhere = True

    scheme: AnyScheme | None = None  # type: ignore[assignment]
    packet_bytes: PacketBytes | None = None  # type: ignore[assignment]
    format: str | None = None
    channels: int | None = None
    sample_rate: Annotated[float, Field(gt=0)] | None = None
    per_antenna: bool | None = None
    signal_rate: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    signal_offset: Annotated[float, Field(allow_inf_nan=False)] | None = None
    swap_iq: bool | None = None
    batch: Annotated[int, Field(ge=1, le=1 << 16)] | None = None


class LabelledSettings(CaptureSettings):
    """With the file of an uncoded capture's bits, or ``"decided"`` if they are unknown."""

    bits: Literal["decided"] | Path | None = None
