"""The joint demapper's gradient in Triton. The distances are worked out again, in registers."""

import triton.language as tl

from ncma_torch.kernels.demap.gpu_distances import distances, errors, streams_of, with_priors
from ncma_torch.kernels.gpu_language import is_odd, kernel

_INF = tl.constexpr(float("inf"))


@kernel
def gradient(
    y: tl.tensor,
    h: tl.tensor,
    noise_var: tl.tensor,
    points: tl.tensor,
    prior: tl.tensor,
    prior_equations: tl.tensor,
    equations: tl.tensor,
    grad: tl.tensor,
    to_y: tl.tensor,
    to_h: tl.tensor,
    to_noise: tl.tensor,
    to_points: tl.tensor,
    to_prior: tl.tensor,
    user_points: tl.int32,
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
    """The gradients are dense. ``to_points`` is ``[programs, antennas, user_points]``."""
    program = tl.program_id(0).to(tl.int64)
    cell = first_cell + program * CELLS + tl.arange(0, CELLS)[None, :]
    live = cell < cells
    cell = tl.minimum(cell, cells - 1)
    line = cell // subcarriers
    slot = line // symbols
    symbol, subcarrier = line - slot * symbols, cell - line * subcarriers
    y += slot * y_slot + symbol * y_symbol + subcarrier * y_subcarrier
    h += slot * h_slot + symbol * h_symbol + subcarrier * h_subcarrier
    noise_var += slot * noise_slot + symbol * noise_symbol + subcarrier * noise_subcarrier
    prior += slot * prior_slot + symbol * prior_symbol + subcarrier * prior_subcarrier
    prior_equations += slot * prior_rows
    slot_cells = symbols.to(tl.int64) * subcarriers
    inside, at = cell - slot * slot_cells, cell * antennas
    grad += slot * equation_count * slot_cells + inside
    to_prior += slot * prior_rows * slot_cells + inside

    point = tl.arange(0, POINTS)[:, None]
    distance = distances(
        y,
        h,
        noise_var,
        1.0,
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
    distance = with_priors(distance, prior, prior_equations, prior_rows, prior_row)
    nan = tl.sum(tl.where(distance != distance, distance, 0.0), 0)[None, :]
    to_distance = tl.broadcast_to(nan, (POINTS, CELLS))
    distance = tl.where(point < joint_points, distance, _INF)
    for equation in range(equation_count):
        odd = is_odd(point & tl.load(equations + equation))
        zero = tl.min(tl.where(odd, _INF, distance), 0)[None, :]
        one = tl.min(tl.where(odd, distance, _INF), 0)[None, :]
        gap = tl.where(odd, one, zero) - distance
        share = tl.exp(gap) if EXACT else (gap == 0).to(tl.float32)
        outer = tl.load(grad)
        to_zero = -outer / tl.sum(tl.where(odd, 0.0, share), 0)[None, :]
        to_one = outer / tl.sum(tl.where(odd, share, 0.0), 0)[None, :]
        to_distance += share * tl.where(odd, to_one, to_zero)
        grad += slot_cells

    for row in range(prior_rows):
        mask = tl.load(prior_equations + row).to(tl.int32)
        paid = tl.sum(tl.where(is_odd(point & mask), to_distance, 0.0), 0)[None, :]
        tl.store(to_prior, paid, live)
        to_prior += slot_cells

    to_points += 2 * program * antennas * user_points
    for _antenna in range(antennas):
        real, imag = errors(y, h, 1.0, points, users, user_streams, h_user, POINTS)
        inverse = 1 / tl.load(noise_var)
        terms = tl.sum(to_distance * ((real * real + imag * imag) * inverse), 0)[None, :]
        tl.store(to_noise + at, -terms * inverse, live)
        real *= 2 * inverse * to_distance
        imag *= 2 * inverse * to_distance
        tl.store(to_y + 2 * at, tl.sum(real, 0)[None, :], live)
        tl.store(to_y + 2 * at + 1, tl.sum(imag, 0)[None, :], live)
        sent, shift = points, 0
        for user in range(users):
            streams = streams_of(user_streams, user)
            gain = 2 * (at * users + user)
            gain_real, gain_imag = tl.load(h + user * h_user), tl.load(h + user * h_user + 1)
            to_real, to_imag = tl.zeros((1, CELLS), tl.float32), tl.zeros((1, CELLS), tl.float32)
            for label in range(1 << streams):
                # The gradient of this user's gain times this point of its constellation.
                own = (point >> shift) & ((1 << streams) - 1) == label
                part_real = -tl.sum(tl.where(own, real, 0.0), 0)[None, :]
                part_imag = -tl.sum(tl.where(own, imag, 0.0), 0)[None, :]
                sent_real = tl.load(sent)
                sent_imag = tl.load(sent + 1)
                to_real += part_real * sent_real + part_imag * sent_imag
                to_imag += part_imag * sent_real - part_real * sent_imag
                along = tl.where(live, part_real * gain_real + part_imag * gain_imag, 0.0)
                across = tl.where(live, part_imag * gain_real - part_real * gain_imag, 0.0)
                tl.store(to_points, tl.sum(along))
                tl.store(to_points + 1, tl.sum(across))
                sent += 2
                to_points += 2
            tl.store(to_h + gain, to_real, live)
            tl.store(to_h + gain + 1, to_imag, live)
            shift += streams
        at += 1
        y += y_antenna
        h += h_antenna
        noise_var += noise_antenna
