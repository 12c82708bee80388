"""What is sent: the settings that every job shares, and the frames that they stand for."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from pydantic import Field, model_validator

from ncma_torch.coding.packet_check import CHECK_BYTES, PACKET_BYTES
from ncma_torch.experiments.settings import grids
from ncma_torch.experiments.settings.codes import AnyCode, code_fields, with_code
from ncma_torch.experiments.settings.config import Config, Keys
from ncma_torch.experiments.settings.values import SR_NCMA, AnyScheme, Listed, PacketBytes
from ncma_torch.mac.mac_bridging import message_lengths
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.air_format import air_layout, check_users, fitted
from ncma_torch.ofdm.layout import FrameLayout

# A reader that knows no `ncma:layout` must refuse such a recording, and not just find no slots.
LAYOUT_AIR_VERSION = 3


@dataclass(frozen=True)
class FrameFormat:
    """All that a transmitter and a receiver must agree on. The scheme carries the code."""

    scheme: Scheme
    packet_bytes: int
    layout: FrameLayout
    message_packets: tuple[int, ...]

    @property
    def users(self) -> int:
        return len(self.scheme.users)

    @property
    def payload_bytes(self) -> int:
        return self.packet_bytes - CHECK_BYTES

    @property
    def efficiency(self) -> float:
        """Of one packet in a frame, in bit/s/Hz: its payload's bits over the frame's samples."""
        return 8 * self.payload_bytes / self.layout.length

    def metadata(self) -> dict[str, Any]:
        """The fields of a recording's ``ncma`` namespace."""
        fields = code_fields(self.scheme.code) | {"scheme": self.scheme.name}
        if (layout := grids.stored_layout(self.layout)) != grids.AIR:
            fields |= {"air_version": LAYOUT_AIR_VERSION, "layout": layout}
        return fields | {"packet_bytes": self.packet_bytes, "message_packets": self.message_packets}


def with_scheme(values: Any) -> Any:
    """Unchecked settings, with their layout's scheme if they name none."""
    if not isinstance(values, dict) or "scheme" in values:
        return values
    scheme = grids.scheme_of(values.get("layout"))
    return values if scheme is None else values | {"scheme": scheme}


class Coding(Keys):
    """The part of it that also serves a job which picks the scheme by itself."""

    code: AnyCode | None = None
    packet_bytes: Annotated[PacketBytes, Field(default=PACKET_BYTES)]
    layout: grids.AnyLayout | None = None


class Sent(Coding, Config):
    """``code`` replaces the scheme's. A layout's file gives the scheme, if nothing else does."""

    _described_elsewhere: ClassVar[bool] = False

    scheme: AnyScheme = SR_NCMA
    message_packets: Annotated[tuple[int, ...], Listed] | None = None

    @model_validator(mode="before")
    @classmethod
    def _scheme_of_the_layout(cls, values: Any) -> Any:
        return values if cls._described_elsewhere else with_scheme(values)

    def frame_format(self, pilots: bool = True) -> FrameFormat:
        """With as many data symbols as a packet fills. Without ``pilots``, any users fit."""
        scheme, size = with_code(self.scheme, self.code), self.packet_bytes
        scheme.codewords(scheme.natives).sizes(size)
        if self.layout is None and not pilots:
            layout = air_layout(size, scheme.code)
        else:
            layout = fitted(grids.opened(self.layout, scheme, size), size, scheme.code)
        if pilots:
            check_users(scheme, layout)
        return FrameFormat(scheme, size, layout, message_lengths(scheme, self.message_packets))
