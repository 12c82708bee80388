"""The joint demapper in Triton: a ``[points, cells]`` tile of distances stays in registers."""

import triton
import triton.language as tl

from ncma_torch.kernels.demap import reference
from ncma_torch.kernels.gpu_language import costs, is_odd, kernel

_HUGE_PRIOR = tl.constexpr(reference.HUGE_PRIOR)
_INF = tl.constexpr(float("inf"))


@triton.jit
def errors(
    y: tl.tensor,
    h: tl.tensor,
    points: tl.tensor,
    users: tl.tensor,
    user_streams: tl.tensor,
    h_user: tl.tensor,
    POINTS: tl.constexpr,
    CELLS: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """At one antenna: what was received, less each joint point."""
    point = tl.arange(0, POINTS)[:, None]
    real = tl.broadcast_to(tl.load(y), (POINTS, CELLS))
    imag = tl.broadcast_to(tl.load(y + 1), (POINTS, CELLS))
    gain, constellation, shift = h, points, 0
    for user in range(users):
        streams = ((user_streams >> (4 * user)) & 15).to(tl.int32)
        sent = constellation + 2 * ((point >> shift) & ((1 << streams) - 1))
        sent_real = tl.load(sent)
        sent_imag = tl.load(sent + 1)
        gain_real, gain_imag = tl.load(gain), tl.load(gain + 1)
        real -= gain_real * sent_real - gain_imag * sent_imag
        imag -= gain_real * sent_imag + gain_imag * sent_real
        gain += h_user
        constellation += 2 << streams
        shift += streams
    return real, imag


@triton.jit
def distances(
    y: tl.tensor,
    h: tl.tensor,
    noise_var: tl.tensor,
    points: tl.tensor,
    prior: tl.tensor,
    prior_equations: tl.tensor,
    antennas: tl.tensor,
    users: tl.tensor,
    user_streams: tl.tensor,
    prior_rows: tl.tensor,
    y_antenna: tl.tensor,
    h_antenna: tl.tensor,
    h_user: tl.tensor,
    noise_antenna: tl.tensor,
    prior_row: tl.tensor,
    POINTS: tl.constexpr,
    CELLS: tl.constexpr,
) -> tl.tensor:
    """What each joint point pays, at all antennas and for the priors."""
    point = tl.arange(0, POINTS)[:, None]
    distance = tl.zeros((POINTS, CELLS), tl.float32)
    for _antenna in range(antennas):
        real, imag = errors(y, h, points, users, user_streams, h_user, POINTS, CELLS)
        distance += (real * real + imag * imag) / tl.load(noise_var)
        y += y_antenna
        h += h_antenna
        noise_var += noise_antenna

    for row in range(prior_rows):
        given = tl.load(prior).to(tl.float32)
        mask = tl.load(prior_equations + row).to(tl.int32)
        cost, _opposite = costs(tl.where(mask != 0, given, 0.0), is_odd(point & mask), _HUGE_PRIOR)
        distance += tl.where(given != given, given, cost)
        prior += prior_row
    return distance


@kernel
def demap(
    y: tl.tensor,
    h: tl.tensor,
    noise_var: tl.tensor,
    points: tl.tensor,
    prior: tl.tensor,
    prior_equations: tl.tensor,
    equations: tl.tensor,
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
    EXACT: tl.constexpr,
    POINTS: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    """A cell is one subcarrier of one symbol. ``user_streams`` has four bits for each user."""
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
    distance = distances(
        y,
        h,
        noise_var,
        points,
        prior,
        prior_equations,
        antennas,
        users,
        user_streams,
        prior_rows,
        y_antenna,
        h_antenna,
        h_user,
        noise_antenna,
        prior_row,
        POINTS,
        CELLS,
    )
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
