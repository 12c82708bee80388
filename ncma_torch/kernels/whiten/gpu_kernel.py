"""Whitening in Triton, on a tile ``[columns, antennas, cells]``: each user's ``h``, then ``y``."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel


@triton.jit
def tile_axes(COLUMNS: tl.constexpr, ANTENNAS: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    return tl.arange(0, COLUMNS).to(tl.int64)[:, None, None], tl.arange(0, ANTENNAS)[None, :, None]


@triton.jit
def load_columns(
    y: tl.tensor,
    h: tl.tensor,
    y_at: tl.tensor,
    h_at: tl.tensor,
    column: tl.tensor,
    users: tl.tensor,
    heard: tl.tensor,
) -> cx.Pair:
    """Spare columns, and antennas that are not ``heard``, are zero."""
    received, gains = cx.load(y, y_at, heard), cx.load(h, h_at, heard & (column < users))
    return cx.either(column == users, received, gains)


@triton.jit
def store_columns(
    y: tl.tensor,
    h: tl.tensor,
    y_at: tl.tensor,
    h_at: tl.tensor,
    values: cx.Pair,
    column: tl.tensor,
    users: tl.tensor,
    heard: tl.tensor,
) -> None:
    cx.store(y, y_at, pick(values, column == users), heard)
    cx.store(h, h_at, values, heard & (column < users))


@triton.jit
def pick(values: cx.Pair, chosen: tl.tensor) -> cx.Pair:
    """The one that is ``chosen`` on the first axis, which is kept."""
    return cx.total(cx.either(chosen, values, (0.0, 0.0)), 0)


@triton.jit
def amplitude(level: tl.tensor) -> tl.tensor:
    return tl.where(level > 0, tl.sqrt(tl.maximum(level, 1e-30)), 0.0)


@triton.jit
def root_of(direction: cx.Pair) -> tl.tensor:
    return tl.sqrt(1 + tl.sum(cx.power(direction), 1, keep_dims=True))


@triton.jit
def shrink(
    values: cx.Pair, column: tl.tensor, level: tl.tensor, level_user: tl.tensor, users: tl.tensor
) -> cx.Pair:
    """Multiplies by ``(I + level h hᴴ)^(-1/2)`` for each of the first ``users`` in turn."""
    for user in range(users):
        size = amplitude(tl.load(level + user * level_user))
        direction = cx.scaled(pick(values, column == user), size)
        root = root_of(direction)
        along = cx.total(cx.times_conj(values, cx.scaled(direction, 1 / (root * (1 + root)))), 1)
        values = cx.minus(values, cx.times(direction, along))
    return values


@kernel
def whiten(
    y: tl.tensor,
    h: tl.tensor,
    noise_var: tl.tensor,
    level: tl.tensor,
    gain: tl.tensor,
    white_y: tl.tensor,
    white_h: tl.tensor,
    cells: tl.int64,
    subcarriers: tl.int64,
    antennas: tl.int32,
    users: tl.int32,
    y_slot: tl.int64,
    y_symbol: tl.int64,
    y_subcarrier: tl.int64,
    y_antenna: tl.int64,
    h_slot: tl.int64,
    h_symbol: tl.int64,
    h_subcarrier: tl.int64,
    h_antenna: tl.int64,
    h_user: tl.int64,
    noise_slot: tl.int64,
    noise_symbol: tl.int64,
    noise_subcarrier: tl.int64,
    noise_antenna: tl.int64,
    COLUMNS: tl.constexpr,
    ANTENNAS: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    """A program takes some of the ``cells`` of one slot."""
    program, parts = tl.program_id(0).to(tl.int64), tl.cdiv(cells, CELLS)
    slot = program // parts
    cell = (program - slot * parts) * CELLS + tl.arange(0, CELLS)[None, None, :]
    symbol = cell // subcarriers
    subcarrier = cell - symbol * subcarriers
    column, antenna = tile_axes(COLUMNS, ANTENNAS)
    heard = (cell < cells) & (antenna < antennas)
    y_at = slot * y_slot + symbol * y_symbol + subcarrier * y_subcarrier + antenna * y_antenna
    h_at = slot * h_slot + symbol * h_symbol + subcarrier * h_subcarrier + antenna * h_antenna
    noise_var += slot * noise_slot + symbol * noise_symbol + subcarrier * noise_subcarrier

    values = load_columns(y, h, y_at, h_at + column * h_user, column, users, heard)
    values = cx.scaled(values, tl.rsqrt(tl.load(noise_var + antenna * noise_antenna, heard, 1.0)))
    values = shrink(values, column, level + slot * users, 1, users)
    values = cx.scaled(values, tl.load(gain + slot * users + column, column < users, 1.0))
    y_at = (slot * antennas + antenna) * cells + cell
    h_at = ((slot * users + column) * antennas + antenna) * cells + cell
    store_columns(white_y, white_h, y_at, h_at, values, column, users, heard)
