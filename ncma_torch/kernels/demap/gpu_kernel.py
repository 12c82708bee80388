"""The joint demapper in Triton: a ``[points, cells]`` tile of distances stays in registers."""

import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.demap.gpu_distances import distances, white_distances, with_priors
from ncma_torch.kernels.gpu_language import is_odd, kernel
from ncma_torch.kernels.whiten.gpu_kernel import load_columns, shrink, tile_axes

_INF = tl.constexpr(float("inf"))


@kernel
def demap(
    y: tl.tensor,
    h: tl.tensor,
    noise_var: tl.tensor,
    points: tl.tensor,
    prior: tl.tensor,
    prior_equations: tl.tensor,
    equations: tl.tensor,
    scale: tl.tensor,
    gain: tl.tensor,
    level: tl.tensor,
    rest: tl.tensor,
    llr: tl.tensor,
    first_cell: tl.int64,
    cells: tl.int64,
    symbols: tl.int64,
    subcarriers: tl.int64,
    antennas: tl.int32,
    users: tl.int32,
    user_streams: tl.int64,
    joint_points: tl.int32,
    prior_rows: tl.int32,
    equation_count: tl.int32,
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
    prior_slot: tl.int64,
    prior_row: tl.int64,
    prior_symbol: tl.int64,
    prior_subcarrier: tl.int64,
    gain_slot: tl.int64,
    gain_user: tl.int64,
    level_slot: tl.int64,
    level_user: tl.int64,
    rest_slot: tl.int64,
    rest_symbol: tl.int64,
    rest_subcarrier: tl.int64,
    rest_antenna: tl.int64,
    EXACT: tl.constexpr,
    POINTS: tl.constexpr,
    CELLS: tl.constexpr,
    COLUMNS: tl.constexpr,
    ANTENNAS: tl.constexpr,
) -> None:
    """A cell is one subcarrier of one symbol. ``scale`` and the distortion may be None."""
    cell = first_cell + tl.program_id(0).to(tl.int64) * CELLS + tl.arange(0, CELLS)[None, :]
    live = cell < cells
    cell = tl.minimum(cell, cells - 1)  # Spare threads read the last cell, and write nothing.
    line = cell // subcarriers
    slot = line // symbols
    symbol, subcarrier = line - slot * symbols, cell - line * subcarriers
    y += slot * y_slot + symbol * y_symbol + subcarrier * y_subcarrier
    h += slot * h_slot + symbol * h_symbol + subcarrier * h_subcarrier
    noise_var += slot * noise_slot + symbol * noise_symbol + subcarrier * noise_subcarrier
    prior += slot * prior_slot + symbol * prior_symbol + subcarrier * prior_subcarrier
    prior_equations += slot * prior_rows
    llr += (slot * equation_count * symbols + symbol) * subcarriers + subcarrier

    point = tl.arange(0, POINTS)[:, None]
    factor = tl.full((1, CELLS), 1.0, tl.float32) if scale is None else tl.load(scale + slot)
    if rest is None:
        distance = distances(
            y,
            h,
            noise_var,
            factor,
            points,
            antennas,
            users,
            user_streams,
            y_antenna,
            h_antenna,
            h_user,
            noise_antenna,
            POINTS,
        )
    else:
        column, antenna = tile_axes(COLUMNS, ANTENNAS)
        heard = antenna < antennas
        y_at, h_at = antenna * (y_antenna // 2), antenna * (h_antenna // 2) + column * (h_user // 2)
        white = load_columns(y[None], h[None], y_at, h_at, column, users, heard)
        rest += slot * rest_slot + symbol * rest_symbol + subcarrier * rest_subcarrier
        noise = tl.load(noise_var[None] + antenna * noise_antenna, heard, 1.0)
        noise *= tl.load(rest[None] + antenna * rest_antenna, heard, 1.0)
        white = cx.scaled(cx.scaled(white, factor[None]), tl.rsqrt(noise))
        white = shrink(white, column, (level + slot * level_slot)[None], level_user, users)
        gain = (gain + slot * gain_slot)[None] + column * gain_user
        white = cx.scaled(white, tl.load(gain, column < users, 1.0))
        distance = white_distances(white, points, antennas, users, user_streams, POINTS)
    distance = with_priors(distance, prior, prior_equations, prior_rows, prior_row)
    # A minimum passes over NaN, which has to reach the decoder all the same.
    nan = tl.sum(tl.where(distance != distance, distance, 0.0), 0)[None, :]
    distance = tl.where(point < joint_points, distance, _INF)
    for equation in range(equation_count):
        odd = is_odd(point & tl.load(equations + equation))
        zero = tl.min(tl.where(odd, _INF, distance), 0)[None, :]
        one = tl.min(tl.where(odd, distance, _INF), 0)[None, :]
        found = one - zero
        if EXACT:
            weight = tl.exp(tl.where(odd, one, zero) - distance)
            odds = tl.sum(tl.where(odd, 0.0, weight), 0) / tl.sum(tl.where(odd, weight, 0.0), 0)
            found = tl.where(tl.abs(found) == _INF, found, found + tl.log(odds)[None, :])
        tl.store(llr, found + nan, live)
        llr += symbols.to(tl.int64) * subcarriers
