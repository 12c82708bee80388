"""A user's evidence, as parts of a Triton kernel.

``sums`` points at its channel sums ``[antennas, used]``, and ``ring`` at two rows of delays.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.frames.gpu_training import repeated_cells
from ncma_torch.kernels.frames.gpu_windows import fft
from ncma_torch.kernels.gpu_language import summed
from ncma_torch.kernels.verify import reference

_BY_CHANCE, _WIDE_SHARE = tl.constexpr(reference.BY_CHANCE), tl.constexpr(reference.WIDE_SHARE)


@triton.jit
def gathering(
    sums: tl.tensor,
    ring: tl.tensor,
    places: tl.tensor,
    twiddles: tl.tensor,
    antennas: tl.tensor,
    used: tl.tensor,
    reach: tl.tensor,
    wide: tl.tensor,
    STAGES: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """The nats that its delays give, and their profile ``[1, size]``, summed over the antennas."""
    SIZE: tl.constexpr = 1 << STAGES
    place = tl.load(places + tl.arange(0, SIZE)[None, :])
    nats, gathered = tl.zeros((1, SIZE), tl.float32), tl.zeros((1, SIZE), tl.float32)
    for first in range(0, antennas, 2):
        antenna = first + tl.arange(0, 2)[:, None]
        response = cx.unit(
            cx.load(sums, antenna * used + place, (antenna < antennas) & (place >= 0))
        )
        profile = cx.power(fft((response[0], -response[1]), twiddles, STAGES)) / (used * SIZE)
        gathered += summed(profile, 0)
        nats += summed(_surprise(profile, ring, reach), 0)  # No profile is no surprise.
    spread = tl.max(_surprise(gathered / antennas, ring, wide)) * antennas * _WIDE_SHARE
    return tl.maximum(tl.max(nats), spread) * used, gathered


@triton.jit
def _surprise(profile: tl.tensor, ring: tl.tensor, reach: tl.tensor) -> tl.tensor:
    SIZE: tl.constexpr = profile.shape[1]
    delay = tl.arange(0, SIZE)[None, :]
    ring += tl.arange(0, profile.shape[0])[:, None] * SIZE
    tl.debug_barrier()
    tl.store(ring + delay, profile)
    tl.debug_barrier()
    share, chance = tl.zeros_like(profile), (2 * reach + 1) / SIZE
    for apart in range(-reach, reach + 1):
        share += tl.load(ring + ((delay + apart) & (SIZE - 1)))
    share = tl.minimum(tl.maximum(share, chance), 0.999)
    return chance * tl.log(chance / share) + (1 - chance) * tl.log((1 - chance) / (1 - share))


@triton.jit
def likeness(
    sums: tl.tensor, antennas: tl.tensor, used: tl.tensor, SIZE: tl.constexpr
) -> tl.tensor:
    """From 0, for antennas that see unrelated responses, to 1."""
    k = 4 * tl.arange(0, SIZE // 4)[:, None] + tl.arange(0, 4)[None, :]
    mask, total = (k | 3) < used, tl.zeros((SIZE // 4, 1), tl.float32)
    other = cx.unit(cx.load(sums, (antennas - 1) * used + k, mask))
    for antenna in range(antennas):
        own = cx.unit(cx.load(sums, antenna * used + k, mask))
        total += cx.power(cx.total(cx.times_conj(own, other), 1))
        other = own
    return tl.maximum((tl.sum(total) / (16 * antennas * (used // 4)) - 0.25) / 0.75, 0.0)


@triton.jit
def repeating(
    training: tl.tensor,
    owner: tl.tensor,
    repeats: tl.tensor,
    user: tl.tensor,
    antennas: tl.tensor,
    known: tl.tensor,
    used: tl.tensor,
    pairs: tl.tensor,
    SYMBOLS: tl.constexpr,
    USED: tl.constexpr,
) -> tl.tensor:
    """Nats against noise: ``-(n - 1) log(1 - |correlation|²)`` of a user's n repeats."""
    nats = 0.0
    for _ in range(antennas):
        turn, energy, count = (0.0, 0.0), 0.0, 0.0
        for first in range(0, pairs, SYMBOLS):
            cells, mask = repeated_cells(repeats, first, pairs, used, SYMBOLS, USED)
            mask &= tl.load(owner + cells, mask, -1) == user
            earlier, later = cx.load(training, cells, mask), cx.load(training, cells + used, mask)
            turns = cx.times_conj(later, earlier)
            turn = cx.plus(turn, (tl.sum(turns[0]), tl.sum(turns[1])))
            energy += tl.sum(cx.power(earlier) + cx.power(later)) / 2
            count += tl.sum(mask.to(tl.float32))
        alike = tl.minimum(cx.power(cx.scaled(turn, 1 / (energy + cx.TINY))), 0.999)
        nats += tl.maximum((1 - count) * tl.log(1 - alike) - _BY_CHANCE, 0.0)
        training += 2 * known * used
    return nats
