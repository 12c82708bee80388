"""Where a frame's windows belong, as parts of a Triton kernel. Profiles are ``[1, size]``."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.frames.gpu_windows import fft
from ncma_torch.kernels.gpu_language import summed
from ncma_torch.kernels.verify import timing

_ABOVE_FLOOR, _BELOW_TOP = tl.constexpr(timing.ABOVE_FLOOR), tl.constexpr(timing.BELOW_TOP)


@triton.jit
def delay_profile(
    sums: tl.tensor,
    places: tl.tensor,
    subcarriers: tl.tensor,
    energy: tl.tensor,
    twiddles: tl.tensor,
    antennas: tl.tensor,
    used: tl.tensor,
    STAGES: tl.constexpr,
) -> tl.tensor:
    """Of one user's ``sums`` and ``energy``, summed over the antennas."""
    SIZE: tl.constexpr = 1 << STAGES
    place, below = tl.load(places + tl.arange(0, SIZE)[None, :]), tl.load(subcarriers) - 1
    number = tl.load(subcarriers + place, place >= 0, 0.0) - below
    taper = cx.rotation(number / (2 * (tl.load(subcarriers + used - 1) - below + 1)))[1]
    taper *= SIZE**-0.5 / tl.load(energy + place, place >= 0, 1.0)
    profile = tl.zeros((1, SIZE), tl.float32)
    for first in range(0, antennas, 2):
        antenna = first + tl.arange(0, 2)[:, None]
        response = cx.load(sums, antenna * used + place, (antenna < antennas) & (place >= 0))
        taps = fft((response[0] * taper, -response[1] * taper), twiddles, STAGES)
        weight = 1 / (cx.power(taps) + summed(cx.power(taps), 1) / SIZE + cx.TINY)
        shared = cx.scaled(cx.total(cx.scaled(taps, weight), 1), 1 / summed(weight, 1))
        profile += summed(cx.power(cx.minus(taps, shared)), 0)
    return profile


@triton.jit
def _offsets(centre: tl.tensor, SIZE: tl.constexpr) -> tl.tensor:
    return ((tl.arange(0, SIZE)[None, :] - centre + SIZE // 2) & (SIZE - 1)) - SIZE // 2


@triton.jit
def centre_of_paths(paths: tl.tensor, span: tl.tensor) -> tl.tensor:
    SIZE: tl.constexpr = paths.shape[1]
    peak = tl.min(tl.where(paths == tl.max(paths), tl.arange(0, SIZE)[None, :], SIZE))
    offsets = _offsets(peak, SIZE)
    paths = tl.where(tl.abs(offsets) <= span, paths, 0.0)
    return peak + tl.floor(tl.sum(paths * offsets) / (tl.sum(paths) + cx.TINY) + 0.5).to(tl.int32)


@triton.jit
def least_move(
    profile: tl.tensor, ring: tl.tensor, centre: tl.tensor, before: tl.tensor, after: tl.tensor
) -> tl.tensor:
    SIZE: tl.constexpr = profile.shape[1]
    delay, offsets = tl.arange(0, SIZE)[None, :], _offsets(centre, SIZE)
    tl.debug_barrier()
    tl.store(ring + delay, profile)
    tl.debug_barrier()
    left, right = (
        tl.load(ring + ((delay - 1) & (SIZE - 1))),
        tl.load(ring + ((delay + 1) & (SIZE - 1))),
    )
    floor = tl.exp(tl.sum(tl.log(profile + cx.TINY)) / SIZE)
    paths = tl.maximum(profile - floor * _ABOVE_FLOOR - tl.max(profile) * _BELOW_TOP, 0.0)
    near = tl.abs(offsets) <= tl.minimum(before + after + 2, SIZE // 2 - 1)
    paths = tl.where(near & (profile >= tl.maximum(left, right)), paths, 0.0)
    return _steps(paths, offsets, before, after) - _steps(paths, -offsets, after, before)


@triton.jit
def _steps(paths: tl.tensor, offsets: tl.tensor, behind: tl.tensor, ahead: tl.tensor) -> tl.tensor:
    """The pull falls with each step, and ends when no path is left ahead."""
    step = 0
    while (
        tl.sum(
            tl.where(offsets > step + ahead, paths, tl.where(offsets <= step - behind, -paths, 0.0))
        )
        > 0
    ):
        step += 1
    return step
