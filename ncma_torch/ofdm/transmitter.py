"""From payloads to each user's waveform, in the air format."""

from torch import Tensor, nn

from ncma_torch.coding.packet_check import CHECK_BYTES
from ncma_torch.modulation.mapper import payload_symbols
from ncma_torch.modulation.points import Points
from ncma_torch.modulation.scheme import Scheme, with_points
from ncma_torch.ofdm.air_format import air_layout, check_air_scheme
from ncma_torch.ofdm.frame import modulate_frame


def transmit(payload: Tensor, scheme: Scheme, points: Points | None = None) -> Tensor:
    """Each user's own waveform, which ends with its last data symbol.

    Args:
        payload: uint8 ``[..., streams, bytes]``, with 12 to 1,496 bytes; 60 is the default size.
        points: other constellations, as for :func:`modulate`.

    Returns:
        complex64 ``[..., users, samples]``, of mean power 52/64.
    """
    check_air_scheme(scheme)
    symbols = payload_symbols(payload, scheme, points)
    return modulate_frame(symbols, air_layout(payload.shape[-1] + CHECK_BYTES, scheme.code))


class Transmitter(nn.Module):
    """:func:`transmit` with its scheme and points."""

    def __init__(self, scheme: Scheme, points: Points | None = None) -> None:
        super().__init__()
        check_air_scheme(scheme)
        self.scheme = with_points(scheme, points)
        self.points = self.scheme.points  # As an attribute, its parameters are this module's.

    def forward(self, payload: Tensor) -> Tensor:
        return transmit(payload, self.scheme, self.points)
