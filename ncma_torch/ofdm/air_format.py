"""The air format: one frame layout in which up to four users can each be found and tracked."""

import functools

from ncma_torch._constants import fixed_bytes
from ncma_torch.coding.code import Code
from ncma_torch.coding.packet_check import PACKET_BYTES, checked_packet_bytes
from ncma_torch.coding.streams import data_symbols
from ncma_torch.errors import InputError
from ncma_torch.modulation.scheme import Scheme, check_scheme
from ncma_torch.ofdm.layout import MAX_SYMBOLS, FrameLayout, TrainingField
from ncma_torch.ofdm.subcarriers import PILOTS, USED

AIR_VERSION = 1
USERS = 4
_FIELDS = 5
_PILOT_ROWS = 16
_AMPLITUDE = 2  # A user has a quarter of the known cells, so each symbol has the energy 52.


def air_layout(packet_bytes: int = PACKET_BYTES, code: Code | None = None) -> FrameLayout:
    """The layout of the frames that `Transmitter` makes.

    Args:
        packet_bytes: the size of a packet, with its check.
        code: the scheme's; by default the convolutional code.

    Returns:
        Five training fields for four users, then at most 1,024 data symbols of 80 samples.

    Examples:
        >>> import ncma_torch as nt
        >>> nt.air_layout().data_symbols, nt.air_layout().length
        (22, 2560)
    """
    if isinstance(packet_bytes, Scheme):
        raise InputError(
            "one layout serves every scheme; call air_layout(code=scheme.code), and give "
            "find_slots the scheme's number of users"
        )
    symbols = data_symbols(checked_packet_bytes(packet_bytes), code)
    if symbols > MAX_SYMBOLS:
        raise InputError(
            f"the code {type(code).__name__} spreads {packet_bytes} bytes over {symbols:,} "
            f"symbols, and a frame has at most {MAX_SYMBOLS:,}; use smaller packets"
        )
    return _layout(symbols)


def check_air_scheme(scheme: Scheme) -> None:
    check_scheme(scheme)
    if len(scheme.users) > USERS:
        raise InputError(
            f"the air format has room for {USERS} users, and {scheme.name} has {len(scheme.users)}"
        )


@functools.lru_cache(maxsize=8)
def _layout(symbols: int) -> FrameLayout:
    # Every four neighbouring subcarriers go to the four groups in an order of their own. A regular
    # comb would confuse delays that are 16 samples apart.
    draws, groups = fixed_bytes("ncma groups", len(USED)), []
    for first in range(0, len(USED), USERS):
        block = draws[first : first + USERS]
        groups += sorted(range(USERS), key=block.__getitem__)
    training = tuple(
        TrainingField(
            tuple(_values(f"ncma training {field}", groups, user + field) for user in range(USERS))
        )
        for field in range(_FIELDS)
    )
    places = list(range(len(PILOTS)))
    pilots = tuple(
        tuple(_values(f"ncma pilots {row}", places, user + row) for row in range(_PILOT_ROWS))
        for user in range(USERS)
    )
    return FrameLayout(training, pilots, symbols)


def _values(label: str, groups: list[int], turn: int) -> tuple[complex, ...]:
    signs = (1 - 2 * (byte & 1) for byte in fixed_bytes(label, len(groups)))
    return tuple(
        complex(_AMPLITUDE * sign * (group == turn % USERS))
        for sign, group in zip(signs, groups, strict=True)
    )
