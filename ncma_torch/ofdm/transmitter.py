"""From payloads to each user's waveform, in the air format."""

from torch import Tensor, nn

from ncma_torch._checks import check_tensor
from ncma_torch.coding.packet_check import CHECK_BYTES, check_payload_bytes
from ncma_torch.modulation.mapper import payload_symbols
from ncma_torch.modulation.points import Points
from ncma_torch.modulation.scheme import Scheme, with_points
from ncma_torch.ofdm.air_format import USERS, air_layout, check_users
from ncma_torch.ofdm.frame import modulate_frame
from ncma_torch.ofdm.layout import FrameLayout


def transmit(
    payload: Tensor,
    scheme: Scheme,
    points: Points | None = None,
    *,
    layout: FrameLayout | None = None,
) -> Tensor:
    """Encode and modulate the payloads into each user's OFDM frame, with training and pilots.

    Args:
        payload: uint8 `[..., streams, bytes]`, with 12 to 1,496 bytes; 60 is the usual size.
        scheme: the users, at most eight, with their modulations and code.
        points: other constellations, as for `modulate`.
        layout: of the frame. It must have just the data symbols that such a packet fills. By
            default it is `air_layout` for this packet size, code and number of users.

    Returns:
        complex64 `[..., users, samples]`. The mean power is the used share of the FFT's bins:
            52/64 by default.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> sent = nt.transmit(payload, scheme)
        >>> list(sent.shape), round(64 * sent.abs().square().mean().item())
        ([8, 3, 2560], 52)
    """
    check_users(scheme, layout)
    check_tensor("payload", payload, "uint8", len(scheme.streams), "bytes")
    check_payload_bytes(payload.shape[-1])
    if layout is None:
        users = max(len(scheme.users), USERS)
        layout = air_layout(payload.shape[-1] + CHECK_BYTES, scheme.code, users=users)
    return modulate_frame(payload_symbols(payload, scheme, points, layout), layout)


class Transmitter(nn.Module):
    """`transmit` with its scheme, points and layout.

    `forward` takes uint8 `[..., streams, bytes]` and returns complex `[..., users, samples]`.

    Args:
        scheme: at most eight users.
        points: other constellations, as for `modulate`. The parameters of a `Constellation`
            become this module's.
        layout: as for `transmit`.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> transmitter = nt.Transmitter(nt.Scheme.named("sr-ncma"))
        >>> list(transmitter(torch.zeros(8, 4, 60, dtype=torch.uint8)).shape)
        [8, 3, 2560]
    """

    def __init__(
        self, scheme: Scheme, points: Points | None = None, *, layout: FrameLayout | None = None
    ) -> None:
        super().__init__()
        check_users(scheme, layout)
        self.scheme, self.layout = with_points(scheme, points), layout
        self.points = self.scheme.points  # As an attribute, its parameters are this module's.

    def forward(self, payload: Tensor) -> Tensor:
        return transmit(payload, self.scheme, self.points, layout=self.layout)
