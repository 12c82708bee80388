"""The gradient of whitening in Triton. Each user's step is worked out again, in registers."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel
from ncma_torch.kernels.whiten.gpu_kernel import (
    amplitude,
    load_columns,
    pick,
    root_of,
    shrink,
    store_columns,
    tile_axes,
)


@triton.jit
def dot(a: cx.Pair, b: cx.Pair) -> tl.tensor:
    return a[0] * b[0] + a[1] * b[1]


@triton.jit
def over_columns_and_antennas(values: tl.tensor) -> tl.tensor:
    return tl.sum(tl.sum(values, 0, keep_dims=True), 1, keep_dims=True)


@triton.jit
def shrink_backward(grad: cx.Pair, values: cx.Pair, direction: cx.Pair) -> tuple[cx.Pair, cx.Pair]:
    root = root_of(direction)
    weighted = cx.scaled(direction, 1 / (root * (1 + root)))
    along = cx.total(cx.times_conj(values, weighted), 1)
    back = cx.total(cx.times_conj(grad, weighted), 1)
    bend = over_columns_and_antennas(dot(along, back)) * (2 + 1 / root)
    turn = cx.total(cx.plus(cx.times_conj(grad, along), cx.times_conj(values, back)), 0)
    return cx.minus(grad, cx.times(direction, back)), cx.minus(cx.scaled(direction, bend), turn)


@kernel
def gradient(
    y: tl.tensor,
    h: tl.tensor,
    noise_var: tl.tensor,
    level: tl.tensor,
    gain: tl.tensor,
    grad_y: tl.tensor,
    grad_h: tl.tensor,
    to_y: tl.tensor,
    to_h: tl.tensor,
    to_noise: tl.tensor,
    to_level: tl.tensor,
    to_gain: tl.tensor,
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
    """Gradients are dense, as ``y`` and ``h`` are indexed, or else ``[programs, users]``."""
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
    level += slot * users
    at = (slot * cells + cell) * antennas + antenna

    scale = tl.rsqrt(tl.load(noise_var + antenna * noise_antenna, heard, 1.0))
    given = load_columns(y, h, y_at, h_at + column * h_user, column, users, heard)
    given = cx.scaled(given, scale)
    grad = load_columns(grad_y, grad_h, at, at * users + column, column, users, heard)
    shares = tl.sum(dot(grad, shrink(given, column, level, 1, users)), 1, keep_dims=True)
    tl.store(to_gain + program * users + column, tl.sum(shares, 2, keep_dims=True), column < users)
    grad = cx.scaled(grad, tl.load(gain + slot * users + column, column < users, 1.0))

    for step in range(users):
        user = users - 1 - step
        values, size = shrink(given, column, level, 1, user), amplitude(tl.load(level + user))
        own = pick(values, column == user)
        grad, to_direction = shrink_backward(grad, values, cx.scaled(own, size))
        grad = cx.either(column == user, cx.plus(grad, cx.scaled(to_direction, size)), grad)
        slope = tl.where(size > 0, 0.5 / tl.maximum(size, 1e-15), 0.0)
        tl.store(to_level + program * users + user, tl.sum(dot(to_direction, own)) * slope)

    tl.store(
        to_noise + at, -0.5 * tl.sum(dot(grad, given), 0, keep_dims=True) * scale * scale, heard
    )
    store_columns(to_y, to_h, at, at * users + column, cx.scaled(grad, scale), column, users, heard)
