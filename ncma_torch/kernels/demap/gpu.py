"""Launches the Triton joint demapper, for single precision."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.demap import reference

# Joint points: (cells of a program, warps). A scheme takes the smallest tile that holds it.
TILES = {16: (128, 4), 64: (32, 4), 512: (1, 2), 4096: (1, 8)}
PROGRAMS_AT_ONCE = 1 << 22  # ROCm counts the threads of a launch in 32 bits.


@gpu.or_twin(reference.demap)
def demap(
    y: Tensor,
    h: Tensor,
    noise_var: Tensor,
    points: Tensor,
    prior: Tensor,
    prior_equations: Tensor,
    user_streams: list[int],
    equations: list[int],
    exact: bool,
) -> Tensor:
    count = 1 << sum(user_streams)
    if count > max(TILES):
        return reference.demap(
            y, h, noise_var, points, prior, prior_equations, user_streams, equations, exact
        )
    packed, tile = _describe(points, user_streams)
    slots, symbols, subcarriers, antennas = y.shape
    cells, rows = slots * symbols * subcarriers, prior.shape[1]
    llr = y.new_empty(slots, len(equations), symbols, subcarriers, dtype=torch.float32)
    signal, gain = _as_real(y), _as_real(h).expand(*y.shape, len(user_streams), 2)
    noise, prior = noise_var.expand(y.shape), prior.expand(slots, rows, symbols, subcarriers)
    masks = prior_equations.expand(slots, rows).contiguous()
    together, warps = TILES[tile]
    for first in range(0, cells, together * PROGRAMS_AT_ONCE):
        gpu.launch(
            "demap.gpu_kernel.demap",
            min(PROGRAMS_AT_ONCE, -(-(cells - first) // together)),
            *(signal, gain, noise, _as_real(points.contiguous()), prior, masks),
            *(gpu.on_device(tuple(equations), y.device), llr),
            *(first, cells, symbols, subcarriers, antennas),
            *(len(user_streams), packed, count, rows, len(equations)),
            *(*signal.stride()[:4], *gain.stride()[:5], *noise.stride(), *prior.stride()),
            EXACT=exact,
            POINTS=tile,
            CELLS=together,
            num_warps=warps,
        )
    reference.check_noise(noise_var)
    return llr


@gpu.or_twin(reference.demap_backward)
def demap_backward(
    grad: Tensor,
    y: Tensor,
    h: Tensor,
    noise_var: Tensor,
    points: Tensor,
    prior: Tensor,
    prior_equations: Tensor,
    user_streams: list[int],
    equations: list[int],
    exact: bool,
) -> list[Tensor]:
    """The kernel gives each cell's gradients, and torch adds up those of what was broadcast."""
    inputs, count = (y, h, noise_var, points, prior), 1 << sum(user_streams)
    if count > max(TILES):
        return reference.demap_backward(
            grad, *inputs, prior_equations, user_streams, equations, exact
        )
    packed, tile = _describe(points, user_streams)
    slots, symbols, subcarriers, antennas = y.shape
    cells, rows, users = slots * symbols * subcarriers, prior.shape[1], len(user_streams)
    dense = [
        _as_real(y).contiguous(),
        _as_real(h).expand(*y.shape, users, 2).contiguous(),
        noise_var.float().expand(y.shape).contiguous(),
        _as_real(points).contiguous(),
        prior.float().expand(slots, rows, symbols, subcarriers).contiguous(),
    ]
    to_y, to_h, to_noise, to_points, to_prior = map(torch.zeros_like, dense)
    grad, masks = grad.float().contiguous(), prior_equations.expand(slots, rows).contiguous()
    together, warps = TILES[tile]
    most = min(PROGRAMS_AT_ONCE, max(1, gpu.SCRATCH_BYTES // (8 * antennas * len(points))))
    for first in range(0, cells, together * most):
        parts = grad.new_empty(min(most, -(-(cells - first) // together)), antennas, len(points), 2)
        gpu.launch(
            "demap.gpu_gradient.gradient",
            len(parts),
            *(grad, *dense, masks, gpu.on_device(tuple(equations), y.device)),
            *(to_y, to_h, to_noise, parts, to_prior),
            *(first, cells, symbols * subcarriers, antennas),
            *(users, packed, count, len(points), rows, len(equations)),
            EXACT=exact,
            POINTS=tile,
            CELLS=together,
            num_warps=warps,
        )
        to_points += parts.sum((0, 1))
    to_y, to_h, to_points = map(torch.view_as_complex, (to_y, to_h, to_points))
    found = zip((to_y, to_h, to_noise, to_points, to_prior), inputs, strict=True)
    return [each.sum_to_size(value.shape).to(value.dtype) for each, value in found]


def _describe(points: Tensor, user_streams: list[int]) -> tuple[int, int]:
    """The users' streams in four bits each, and the tile that holds their joint points."""
    if len(points) != sum(1 << streams for streams in user_streams):
        raise ValueError(f"got {len(points)} points for users with {user_streams} streams")
    packed = sum(streams << 4 * user for user, streams in enumerate(user_streams))
    return packed, min(size for size in TILES if size >= 1 << sum(user_streams))


def _as_real(values: Tensor) -> Tensor:
    return torch.view_as_real(values.to(torch.complex64).resolve_conj())
