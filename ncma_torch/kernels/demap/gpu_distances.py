"""What each joint point pays in each cell, as a Triton tile ``[points, cells]``."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.demap import reference
from ncma_torch.kernels.gpu_language import costs, is_odd
from ncma_torch.kernels.whiten.gpu_kernel import pick

_HUGE_PRIOR = tl.constexpr(reference.HUGE_PRIOR)


@triton.jit
def streams_of(user_streams: tl.tensor, user: tl.tensor) -> tl.tensor:
    """``user_streams`` has four bits for each user."""
    streams = ((user_streams >> (4 * user)) & 15).to(tl.int32)
    return streams  # noqa: RET504


@triton.jit
def sent_by(
    constellation: tl.tensor, shift: tl.tensor, streams: tl.tensor, POINTS: tl.constexpr
) -> cx.Pair:
    """``[points, 1]``: the part of each joint point of a user whose first stream is ``shift``."""
    sent = constellation + 2 * ((tl.arange(0, POINTS)[:, None] >> shift) & ((1 << streams) - 1))
    sent_real = tl.load(sent)
    sent_imag = tl.load(sent + 1)
    return sent_real, sent_imag


@triton.jit
def errors(
    y: tl.tensor,
    h: tl.tensor,
    scale: tl.tensor,
    points: tl.tensor,
    users: tl.tensor,
    user_streams: tl.tensor,
    h_user: tl.tensor,
    POINTS: tl.constexpr,
) -> cx.Pair:
    """At one antenna: what was received, less each joint point."""
    real = tl.broadcast_to(tl.load(y) * scale, (POINTS, y.shape[1]))
    imag = tl.broadcast_to(tl.load(y + 1) * scale, (POINTS, y.shape[1]))
    gain, constellation, shift = h, points, 0
    for user in range(users):
        streams = streams_of(user_streams, user)
        sent = sent_by(constellation, shift, streams, POINTS)
        real, imag = less(real, imag, cx.scaled((tl.load(gain), tl.load(gain + 1)), scale), sent)
        gain += h_user
        constellation += 2 << streams
        shift += streams
    return real, imag


@triton.jit
def less(real: tl.tensor, imag: tl.tensor, gain: cx.Pair, sent: cx.Pair) -> cx.Pair:
    real = real - gain[0] * sent[0] + gain[1] * sent[1]
    return real, imag - gain[0] * sent[1] - gain[1] * sent[0]


@triton.jit
def distances(
    y: tl.tensor,
    h: tl.tensor,
    noise_var: tl.tensor,
    scale: tl.tensor,
    points: tl.tensor,
    antennas: tl.tensor,
    users: tl.tensor,
    user_streams: tl.tensor,
    y_antenna: tl.tensor,
    h_antenna: tl.tensor,
    h_user: tl.tensor,
    noise_antenna: tl.tensor,
    POINTS: tl.constexpr,
) -> tl.tensor:
    """In independent noise, reading one antenna at a time. An invalid variance gives NaN."""
    distance = tl.zeros((POINTS, y.shape[1]), tl.float32)
    for _antenna in range(antennas):
        error = errors(y, h, scale, points, users, user_streams, h_user, POINTS)
        noise = tl.load(noise_var)
        distance += cx.power(error) / tl.where(noise > 0, noise, float("nan"))
        y += y_antenna
        h += h_antenna
        noise_var += noise_antenna
    return distance


@triton.jit
def white_distances(
    white: cx.Pair,
    points: tl.tensor,
    antennas: tl.tensor,
    users: tl.tensor,
    user_streams: tl.tensor,
    POINTS: tl.constexpr,
) -> tl.tensor:
    """From a whitened tile ``[columns, antennas, cells]``."""
    column = tl.arange(0, white[0].shape[0])[:, None]
    distance = tl.zeros((POINTS, white[0].shape[2]), tl.float32)
    for antenna in range(antennas):
        chosen = tl.arange(0, white[0].shape[1])[None, :, None] == antenna
        row = tl.sum(tl.where(chosen, white[0], 0.0), 1), tl.sum(tl.where(chosen, white[1], 0.0), 1)
        real, imag = pick(row, column == users)
        real, imag = tl.broadcast_to(real, distance.shape), tl.broadcast_to(imag, distance.shape)
        constellation, shift = points, 0
        for user in range(users):
            streams = streams_of(user_streams, user)
            sent = sent_by(constellation, shift, streams, POINTS)
            real, imag = less(real, imag, pick(row, column == user), sent)
            constellation += 2 << streams
            shift += streams
        distance += real * real + imag * imag
    return distance


@triton.jit
def with_priors(
    distance: tl.tensor,
    prior: tl.tensor,
    prior_equations: tl.tensor,
    prior_rows: tl.tensor,
    prior_row: tl.tensor,
) -> tl.tensor:
    point = tl.arange(0, distance.shape[0])[:, None]
    for row in range(prior_rows):
        given = tl.load(prior).to(tl.float32)
        mask = tl.load(prior_equations + row).to(tl.int32)
        cost, _opposite = costs(tl.where(mask != 0, given, 0.0), is_odd(point & mask), _HUGE_PRIOR)
        distance += tl.where(given != given, given, cost)
        prior += prior_row
    return distance
