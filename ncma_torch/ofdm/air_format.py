"""The air format: frame layouts in which up to eight users can each be found and tracked."""

import functools
import math
from dataclasses import replace

from ncma_torch._checks import check_count
from ncma_torch._constants import fixed_bytes
from ncma_torch.coding.cell_map import data_symbols
from ncma_torch.coding.code import Code
from ncma_torch.coding.convolutional_code import checked_code
from ncma_torch.coding.packet_check import PACKET_BYTES, checked_packet_bytes
from ncma_torch.errors import InputError
from ncma_torch.modulation.scheme import Scheme, check_scheme
from ncma_torch.ofdm import subcarriers
from ncma_torch.ofdm.layout import (
    MAX_SYMBOLS,
    MIN_DATA_SUBCARRIERS,
    FrameLayout,
    TrainingField,
    check_layout,
    check_symbol,
)

AIR_VERSION = 1
USERS = 4  # By default. Fewer users send as the first of four would.
MAX_USERS = 8
_CARRIERS = len(subcarriers.USED)
_PILOT_SPACING = _CARRIERS // len(subcarriers.PILOTS)


def air_layout(
    packet_bytes: int = PACKET_BYTES,
    code: Code | None = None,
    *,
    fft_size: int = subcarriers.FFT_SIZE,
    prefix: int = subcarriers.PREFIX,
    carriers: int = _CARRIERS,
    users: int = USERS,
    pilots: int | None = None,
) -> FrameLayout:
    """This package's own frame layout, on any OFDM grid; by default on that of 802.11a.

    The frame starts with five training fields, and one more for each user beyond four. In the
    training and on the pilots, the users take turns on the subcarriers. So each user's channel can
    be estimated although all send at once. Give the same layout to the transmitter, the link and
    `find_slots`.

    Args:
        packet_bytes: the size of a packet, with its 4-byte check.
        code: the scheme's; by default the convolutional code.
        fft_size: 32 to 1,024. A power of two is several times faster on a CPU.
        prefix: samples in a data symbol's cyclic prefix, 0 to `fft_size`.
        carriers: data and pilot subcarriers together: at least 8, and fewer than `fft_size`. They
            lie on both sides of the unused centre.
        users: 1 to 8. A scheme with fewer users can use the layout too.
        pilots: how many of the carriers are pilots: at least four, and at least one for each
            user. By default about one in 13.

    Returns:
        A layout with as many data symbols as one packet fills, at most 1,024.

    Examples:
        >>> import ncma_torch as nt
        >>> nt.air_layout().data_symbols, nt.air_layout().length
        (22, 2560)
        >>> wide = nt.air_layout(fft_size=256, prefix=32, carriers=208, users=6)
        >>> len(wide.data_subcarriers), len(wide.pilot_subcarriers), wide.data_symbols
        (190, 18, 6)
    """
    if isinstance(packet_bytes, Scheme):
        raise InputError(
            "one layout serves every scheme; call air_layout(code=scheme.code), and give "
            "find_slots the scheme's number of users"
        )
    fft_size, prefix = check_symbol(fft_size, prefix)
    users = check_count("users", users, 1, MAX_USERS)
    carriers, groups = check_count("carriers", carriers, 1, 1 << 30), max(users, USERS)
    if carriers >= fft_size:
        raise InputError(
            f"carriers is {carriers}, and an FFT of {fft_size} has only {fft_size - 1} bins beside "
            "its empty centre; lower carriers, or raise fft_size"
        )
    if pilots is None:
        pilots = _usual_pilots(carriers, users)
    if (pilots := check_count("pilots", pilots, 0, 1 << 30)) < groups:
        raise InputError(f"{pilots} pilots are too few for {users} user(s); give at least {groups}")
    if carriers - pilots < MIN_DATA_SUBCARRIERS:
        raise InputError(
            f"{carriers} carriers are too few for {pilots} pilots and {MIN_DATA_SUBCARRIERS} data "
            f"carriers ({users} user(s) need {groups} pilots); raise carriers"
        )
    symbols = _symbols(packet_bytes, code, carriers - pilots)
    return _layout(symbols, fft_size, prefix, carriers, users, pilots)


def air_changes(layout: FrameLayout) -> dict[str, int] | None:
    """The keywords with which :func:`air_layout` makes this grid; None if it cannot."""
    carriers, pilots = len(layout.used), len(layout.pilot_subcarriers)
    keys = "fft_size", "prefix", "carriers", "users", "pilots"
    values = layout.fft_size, layout.prefix, carriers, layout.users, pilots
    usual = subcarriers.FFT_SIZE, subcarriers.PREFIX, _CARRIERS, USERS
    possible = max(layout.users, USERS) <= min(pilots, MAX_USERS)
    if not possible or layout != _layout(layout.data_symbols, *values):
        return None
    triples = zip(keys, values, (*usual, _usual_pilots(carriers, layout.users)), strict=True)
    return {key: value for key, value, default in triples if value != default}


def fitted(layout: FrameLayout, packet_bytes: int, code: Code | None) -> FrameLayout:
    """The same grid, with as many data symbols as such a packet fills."""
    symbols = _symbols(packet_bytes, code, len(layout.data_subcarriers))
    return layout if symbols == layout.data_symbols else replace(layout, data_symbols=symbols)


def check_users(scheme: Scheme, layout: FrameLayout | None = None) -> None:
    """Whether the layout, or else any of the air format, has room for the scheme's users."""
    check_scheme(scheme)
    if layout is not None:
        check_layout(layout)
    if (users := len(scheme.users)) <= (MAX_USERS if layout is None else layout.users):
        return
    if layout is None or users > MAX_USERS:
        raise InputError(
            f"the air format has room for {MAX_USERS} users, and {scheme.name} has {users}; use "
            "fewer, the ideal link, or a layout of your own with training for all"
        )
    raise InputError(
        f"the scheme {scheme.name} has more users than the layout, which has training and pilots "
        f"for {layout.users}; give the scheme that is sent, or a layout with users={users}"
    )


def _symbols(packet_bytes: int, code: Code | None, carriers: int) -> int:
    symbols = data_symbols(checked_packet_bytes(packet_bytes), code, carriers)
    if symbols > MAX_SYMBOLS:
        raise InputError(
            f"the code {type(checked_code(code)).__name__} spreads {packet_bytes} bytes over "
            f"{symbols:,} symbols of {carriers} data carriers, and a frame has at most "
            f"{MAX_SYMBOLS:,}; use smaller packets or more carriers"
        )
    return symbols


def _usual_pilots(carriers: int, users: int) -> int:
    groups = max(users, USERS)
    return groups * max((2 * carriers // (_PILOT_SPACING * groups) + 1) // 2, 1)


@functools.lru_cache(maxsize=16)
def _layout(
    symbols: int, fft_size: int, prefix: int, carriers: int, users: int, pilots: int
) -> FrameLayout:
    used = [k for k in range(-((carriers + 1) // 2), carriers // 2 + 1) if k]
    tones = tuple(used[(2 * place + 1) * carriers // (2 * pilots)] for place in range(pilots))
    if (carriers, pilots) == (_CARRIERS, len(subcarriers.PILOTS)):
        tones = subcarriers.PILOTS
    # Neighbouring subcarriers go to the groups in an order of their own. A regular comb would
    # confuse delays that are a fraction of a symbol apart.
    count, draws, groups = max(users, USERS), fixed_bytes("ncma groups", carriers), []
    for first in range(0, carriers, count):
        block = draws[first : first + count]
        groups += sorted(range(len(block)), key=block.__getitem__)
    training = tuple(
        TrainingField(
            tuple(_values(f"ncma training {f}", groups, u + f, count) for u in range(users)),
            max(fft_size // 2, prefix),
        )
        for f in range(count + 1)
    )
    places = [place % count for place in range(pilots)]
    rows = tuple(
        tuple(_values(f"ncma pilots {row}", places, u + row, count) for row in range(4 * count))
        for u in range(users)
    )
    data = tuple(sorted(set(used) - set(tones)))
    return FrameLayout(training, rows, symbols, data, tones, fft_size, prefix)


def _values(label: str, groups: list[int], turn: int, count: int) -> tuple[complex, ...]:
    """A user has one of ``count`` groups of the known cells, and the energy of all."""
    signs = (1 - 2 * (byte & 1) for byte in fixed_bytes(label, len(groups)))
    return tuple(
        complex(math.sqrt(count) * sign if group == turn % count else 0)
        for sign, group in zip(signs, groups, strict=True)
    )
