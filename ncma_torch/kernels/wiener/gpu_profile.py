"""Each sender's first delay profile, from the periodogram of its first channel."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel, summed
from ncma_torch.kernels.wiener import priors
from ncma_torch.kernels.wiener.gpu_tiles import PATHS, across, down, pick, read

_SHARPENING = tl.constexpr(priors.SHARPENING)


@kernel
def first_profile(
    channel: tl.tensor,
    floor: tl.tensor,
    centres: tl.tensor,
    profiles: tl.tensor,
    places: tl.tensor,
    edges: tl.tensor,
    near: tl.tensor,
    scan: tl.tensor,
    scanned: tl.tensor,
    windows: tl.tensor,
    middle: tl.tensor,
    users: tl.int32,
    antennas: tl.int32,
    used: tl.int32,
    bands: tl.int32,
    width: tl.int32,
    delays: tl.int32,
    scans: tl.int32,
    fft_size: tl.int32,
) -> None:
    """As ``priors.first_profile``, for one sender. The centre is in cycles a subcarrier."""
    sender = tl.program_id(0).to(tl.int64)
    seen = (
        channel + sender * antennas * used * 2,
        floor + sender // users * antennas,
        antennas,
        used,
    )
    banding = places, edges, bands, width
    expected = tl.load(middle)
    spectrum, _ = _periodogram(seen, banding, expected / fft_size, scan, scans, 4, 256)
    roots, sums = tl.sqrt(spectrum), tl.zeros((1, 256), tl.float32)
    for first in range(0, scans, 8):
        some = pick(roots, across(256) == first + down(8), 1)
        sums += summed(some * read(windows + first * scans, scans - first, scans, scans, 8, 256), 0)
    best = tl.minimum(tl.argmax(tl.reshape(sums, 256), 0), scans - 1)
    centre = (expected + tl.load(scanned + best)) / fft_size
    tl.store(centres + sender, centre)

    profile, energy = _periodogram(seen, banding, centre, near, delays, 16, 64)
    profile = tl.exp(tl.log(profile / (tl.max(profile) + cx.TINY) + 1e-6) * _SHARPENING)
    d, level = across(64), energy / (bands * antennas * width) + 1e-6
    profile *= level / tl.sum(tl.where(d < delays, profile, 0.0))
    tl.store(profiles + sender * (PATHS + 1) * delays + d, profile, d < delays)


@triton.jit
def _periodogram(
    seen: tl.tuple,
    banding: tl.tuple,
    slope: tl.tensor,
    filters: tl.tensor,
    count: tl.tensor,
    CARRIERS: tl.constexpr,
    COUNT: tl.constexpr,
) -> tl.tuple:
    """The power ``[1, COUNT]`` behind each filter, and the channel's energy, over all bands and
    antennas."""
    channel, floor, antennas, used = seen
    places, edges, bands, width = banding
    d = across(COUNT)
    spectrum, energy = tl.zeros((1, COUNT), tl.float32), tl.zeros((CARRIERS, 1), tl.float32)
    for draw in range(bands * antennas):
        band, antenna = draw // antennas, draw % antennas
        end, scale = tl.load(edges + band + 1), tl.rsqrt(tl.load(floor + antenna))
        sums = tl.zeros((CARRIERS, COUNT), tl.float32), tl.zeros((CARRIERS, COUNT), tl.float32)
        for first in range(tl.load(edges + band), end, CARRIERS):
            k = first + down(CARRIERS)
            place = tl.load(places + k, k < end, 0)
            gain = cx.scaled(cx.load(channel, antenna * used + k, k < end), scale)
            taps = cx.load(filters, (place - band * width) * count + d, (k < end) & (d < count))
            sums = cx.plus(sums, cx.times(cx.times(gain, cx.rotation(slope * place)), taps))
            energy += cx.power(gain)
        spectrum += cx.power(cx.total(sums, 0))
    return spectrum, tl.sum(energy)
