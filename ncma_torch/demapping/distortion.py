"""What each user's amplifier and IQ imbalance add to its signal, predicted from soft symbols."""

import torch
from torch import Tensor, nn

from ncma_torch._constants import indices
from ncma_torch.demapping.layers import Filter, squash
from ncma_torch.kernels.compress import compress
from ncma_torch.kernels.contract import inner, squares, times
from ncma_torch.ofdm.refinement import WholeFrame

_IMAGE_PRIOR = 600.0  # One over the expected power of an image.


class DistortionModel(nn.Module):
    """A compression curve of learned shape. How much of it applies is judged slot by slot."""

    def __init__(self, width: int, generator: torch.Generator) -> None:
        super().__init__()
        self.curve = nn.Parameter(torch.tensor([0.5, 0.5, 0.25]))
        self.network = Filter([7, width, 2], 1, generator)
        self.image = nn.Parameter(torch.zeros(()))

    def forward(
        self, frame: WholeFrame, sent: Tensor, variance: Tensor, error: Tensor, gain: Tensor
    ) -> Tensor:
        """The distortion, shaped as ``sent``: ``[slots, users, symbols, used]``.

        Args:
            variance: ``[slots, users, symbols]``: of the symbols whose means ``sent`` holds.
            error: the residual through each user's matched filter, with no distortion taken out.
            gain: ``[slots, users, used]``: that filter's gain.
        """
        size, known = frame.layout.fft_size, frame.data[1].start
        bins = tuple(number % size for number in frame.subcarriers)
        bent = compress(sent, variance, self.curve, indices(bins, sent.device), size)

        sums = torch.stack(
            [inner(bent, error, 3, real=True), times(squares(bent), gain[:, :, None], 3)]
        )
        own = torch.stack([sums[..., :known].sum(-1), sums[..., known:].sum(-1)], 2)
        fit, weight = torch.cat([own, own.sum(-1, keepdim=True).expand_as(own)], 2)
        features = torch.cat([3 * fit / (weight + 4), weight[:, 1:].log1p() / 2], 1)
        amounts = squash(self.network(squash(features, 5)), 3)
        compression = amounts[:, 0, :, None] + amounts[:, 1, :, None] * variance

        mirrored = _mirrored(sent, bins, size)  # An image is its conjugate.
        weight = (squares(mirrored, 2) * gain).sum(-1) + _IMAGE_PRIOR
        image = 4 * self.image * times(mirrored, error, 2, 3) / weight
        return times(compression[..., None], bent) + inner(mirrored, image[..., None, None])


def _mirrored(sent: Tensor, bins: tuple[int, ...], size: int) -> Tensor:
    """On each subcarrier, what was sent on the opposite one."""
    places = {number: place for place, number in enumerate(bins)}
    opposite = tuple(places.get(-number % size, len(bins)) for number in bins)
    padded = nn.functional.pad(sent, (0, 1)) if len(bins) in opposite else sent
    return padded.gather(-1, indices(opposite, sent.device).expand(sent.shape))
