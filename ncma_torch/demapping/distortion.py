"""What each user's amplifier and IQ imbalance add to its signal, predicted from soft symbols."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ncma_torch._constants import indices, traced_constant
from ncma_torch.demapping.grid_frame import Frame, cell_turn
from ncma_torch.demapping.layers import Filter
from ncma_torch.kernels.compress import compress
from ncma_torch.kernels.contract import inner, squares, times
from ncma_torch.kernels.formula import formula
from ncma_torch.kernels.network.reference import squash

_IMAGE_PRIOR = 600.0  # One over the expected power of an image.


class Shapes(NamedTuple):
    """How much there is of two shapes, which are ``[slots, users, symbols, used]``."""

    compression: Tensor  # [slots, users, symbols]
    image: Tensor  # [slots, users]
    bent: Tensor
    mirrored: Tensor  # An image is its conjugate.

    def total(self) -> Tensor:
        compressed = times(self.compression[..., None], self.bent)
        return compressed + inner(self.mirrored, self.image[..., None, None])


class DistortionModel(nn.Module):
    """A compression curve of learned shape. How much of it applies is judged slot by slot."""

    def __init__(self, width: int, generator: torch.Generator) -> None:
        super().__init__()
        self.curve = nn.Parameter(torch.tensor([0.5, 0.5, 0.25]))
        self.network = Filter([7, width, 2], 1, generator)
        self.image = nn.Parameter(torch.zeros(()))

    def forward(
        self,
        frame: Frame,
        sent: Tensor,
        variance: Tensor,
        raw: Tensor,
        phase: Tensor,
        matched: Tensor,
        gain: Tensor,
    ) -> Shapes:
        """The distortion of ``sent``, which is ``[slots, users, symbols, used]``.

        Args:
            variance: ``[slots, users, symbols]``: of the symbols whose means ``sent`` holds.
            raw: ``[slots, antennas, symbols, used]``: the residual, with no distortion taken out.
            phase: of each user's symbols.
            matched: the conjugate of each user's matched filter.
            gain: ``[slots, users, symbols or 1, used]``: that filter's gain.
        """
        size, known = frame.layout.fft_size, frame.data[1].start
        bins = tuple(number % size for number in frame.subcarriers)
        bent = compress(sent, variance, self.curve, indices(bins, sent.device), size)

        mirrored = _mirrored(sent, bins, size)
        fit, weight, image_fit, energy = _sums(
            bent, mirrored, raw, phase, frame.drift, matched, gain
        )
        parts = _known_and_data(known, sent.shape[2], gain.dtype, gain.device)
        own, overall, own_weight, overall_weight = _features(parts, fit, weight)
        features = torch.cat([own, overall, own_weight[:, 1:], overall_weight], 1)
        fixed, slope = self.network(features, 5).unbind(1)
        gain = gain.mean(2) if gain.shape[2] > 1 else gain.squeeze(2)
        amounts = _amounts(fixed, slope, variance, image_fit, energy, gain, self.image)
        return Shapes(*amounts, bent, mirrored)


@traced_constant
def _known_and_data(known: int, symbols: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """``[1, 2, 1, symbols]``: one on the training symbols, and one on the others."""
    early = torch.arange(symbols, device=device) < known
    return torch.stack([early, ~early]).to(dtype)[None, :, None]


@formula("nutk nutk nrtk nut nutk nurtk nutk")
def _sums(
    bent: Tensor,
    mirrored: Tensor,
    raw: Tensor,
    phase: Tensor,
    drift: Tensor,
    matched: Tensor,
    gain: Tensor,
) -> tuple[Tensor, ...]:
    """How each shape fits the error, and its energy: the curve's by symbol, and the image's."""
    error = inner(cell_turn(phase, drift), inner(matched, raw[:, None], 2))
    curve = inner(bent, error, 3, real=True), times(squares(bent), gain, 3)
    return *curve, times(mirrored, error, 2, 3), squares(mirrored, 2)


@formula("ncut nut nut")
def _features(parts: Tensor, fit: Tensor, weight: Tensor) -> tuple[Tensor, ...]:
    """On the training and on the data: the best amount, and its worth; of each user, and of all."""
    own = [times(parts, value[:, None], 3) for value in (fit, weight)]
    overall = [value.sum(-1, keepdim=True).expand_as(value) for value in own]
    amounts = (3 * fit / (weight + 4) for fit, weight in (own, overall))
    return *amounts, own[1].log1p() / 2, overall[1].log1p() / 2


@formula("nu nu nut nu nuk nuk n")
def _amounts(
    fixed: Tensor,
    slope: Tensor,
    variance: Tensor,
    fit: Tensor,
    energy: Tensor,
    gain: Tensor,
    share: Tensor,
) -> tuple[Tensor, Tensor]:
    compression = squash(fixed, 3)[..., None] + squash(slope, 3)[..., None] * variance
    return compression, 4 * share * fit / ((energy * gain).sum(-1) + _IMAGE_PRIOR)


def _mirrored(sent: Tensor, bins: tuple[int, ...], size: int) -> Tensor:
    """On each subcarrier, what was sent on the opposite one."""
    places = {number: place for place, number in enumerate(bins)}
    opposite = tuple(places.get(-number % size, len(bins)) for number in bins)
    padded = nn.functional.pad(sent, (0, 1)) if len(bins) in opposite else sent
    return padded.gather(-1, indices(opposite, sent.device).expand(sent.shape))
