"""What the Wiener filter assumes of each sender, learned from the slot: delays and Doppler spread.

``N`` counts senders: the users of one slot after another.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch.kernels.phasors import TINY, power, rotation
from ncma_torch.kernels.wiener.tables import REACH, Delays

SHARPENING = 1.8  # A power of the periodogram, which lowers its side lobes.
ALIKE = 8  # A power of two profiles' overlap, which is the weight of one in the other.
# Steps towards a higher Doppler spread, since one that is too low costs more. With a whole half,
# rounding errors would decide wherever one spread is certain.
CAUTION = 0.499
BEYOND = 3.0  # Nats for each step beyond those whose likelihood is known.


def first_profile(channel: Tensor, delays: Delays, fft_size: int) -> tuple[Tensor, Tensor]:
    """From ``[N, bands, antennas, width]``: the ramp ``[N, bands, width]`` that centres the paths,
    and the power of each delay about that centre."""
    _, bands, _, width = channel.shape
    slopes = torch.arange(bands * width, device=channel.device, dtype=delays.paths.dtype)
    slopes = slopes.view(bands, width) * (-2 * math.pi / fft_size)
    middle = delays.middle
    spectrum = power(channel * rotation(-middle * slopes)[:, None] @ delays.scan).sum((1, 2))
    centre = middle + delays.scanned[(spectrum.sqrt() @ delays.windows).argmax(-1)]
    ramp = rotation(centre[:, None, None] * slopes)
    profile = power(channel * ramp.conj()[:, :, None] @ delays.near).sum((1, 2))
    profile = (profile / (profile.amax(-1, keepdim=True) + TINY) + 1e-6) ** SHARPENING
    level = power(channel).mean((1, 2, 3))[:, None] + 1e-6
    return ramp, profile * level / profile.sum(-1, keepdim=True)


class Evidence(NamedTuple):
    """Of coefficients that are scaled to unit variance, over ``draws`` antennas and bands.

    Attributes:
        found: ``[N, terms, paths, paths]``: the sum of the squares of their estimates.
        expected: the same as the prior predicts it.
    """

    found: Tensor
    expected: Tensor
    draws: int

    @classmethod
    def of(cls, mean: Tensor, covariance: Tensor, white: Tensor) -> "Evidence":
        """From the posterior, and the inverse of the root of the paths' covariance."""
        white, draws = white[:, None], mean.shape[1] * mean.shape[2]
        rails = white @ torch.view_as_real(mean).permute(0, 3, 4, 1, 2, 5).flatten(3)
        left = covariance.diagonal(0, 2, 4).real.mean(1).movedim(-1, 1)
        return cls(rails @ rails.mT, draws * (eye(white) - white @ left @ white.mT), draws)

    def growth(self, paths: Tensor) -> Tensor:
        """MacKay's rule: a delay's power grows by the energy found along it over that expected."""
        found, expected = ((paths * (matrix.sum(1) @ paths)).sum(1) for matrix in self[:2])
        least = 1e-5 * paths.square().sum(1) + TINY
        return ((found + least) / (expected.clamp(min=0) + least)).clamp(0.02, 20)

    def fits(self, ratios: Tensor) -> Tensor:
        """The log-likelihood of each neighbouring Doppler spread, coefficient by coefficient."""
        found, expected = (matrix.diagonal(0, 2, 3)[:, None] for matrix in self[:2])
        more = ratios[..., None] - 1
        grown = 1 + more * (expected / self.draws).clamp(0, 1)
        return (more * found / grown - self.draws * grown.log()).sum((2, 3))


def likeliest(fits: Tensor, place: Tensor, top: int, users: int) -> Tensor:
    """The next place among the Doppler spreads. A user may be as fast as another, or not."""
    places = torch.arange(top + 1, device=place.device)
    apart = places - place[:, None]
    fits = fits.gather(1, apart.clamp(-REACH, REACH) + REACH).nan_to_num(0, 0, 0)
    fits = (fits - BEYOND * (apart.abs() - REACH).clamp(min=0)).view(-1, users, top + 1)
    votes = (1 / (top + 1) + fits.softmax(-1)).log()
    chances = (fits + votes.sum(1, keepdim=True) - votes).softmax(-1).flatten(0, 1)
    return (chances @ places.to(chances) + CAUTION).round().long().clamp(max=top)


def pooled(profile: Tensor, users: int) -> Tensor:
    """Each profile averaged with those of its slot that match it closely, after some shift."""
    level, count = profile.sum(-1, keepdim=True), profile.shape[-1]
    shares = (profile / level).view(-1, users, count)
    shifted = pad(shares, (count // 3, count // 3)).unfold(-1, count, 1).flatten(1, 2)
    overlaps = (shares.sqrt() @ shifted.sqrt().mT).unflatten(2, (users, -1))
    weights = overlaps**ALIKE * (overlaps == overlaps.amax(-1, keepdim=True))
    mixed = (weights.flatten(2) @ shifted).flatten(0, 1)
    return mixed * level / mixed.sum(-1, keepdim=True)


def eye(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)
