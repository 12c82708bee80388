"""What the covariance of soft symbols adds to the sums that are made of their means.

The axes are n slots, u and v users, r and s antennas, t symbols and k subcarriers.
"""

from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._constants import identity
from ncma_torch.kernels.contract import inner, times
from ncma_torch.kernels.formula import formula
from ncma_torch.ofdm.whole_frame import WholeFrame


class Doubt:
    """Unless somebody moves, the covariance is summed over the symbols before it meets a channel.

    Args:
        pairs: ``conj(turn_u) turn_v``. Like the other tensors, it is of the data cells.

    Attributes:
        variance: ``[slots, users, symbols]``: each symbol's mean variance.
        score: ``[slots, users, antennas, used]``: what adds to each user's channel score.
        squares: ``[slots, antennas, antennas, used]``: what adds to the residual's squares.
    """

    def __init__(
        self, frame: WholeFrame, pairs: Tensor, covariance: Tensor, channel: Tensor
    ) -> None:
        self._frame, self._channel = frame, channel
        eye = identity(channel.shape[1], channel.dtype.to_real(), channel.device)[None]
        if channel.shape[3] == 1:
            variance, self._cells, summed = _still(pairs, covariance, eye)
            _, score, squares = _through(summed, channel, channel)
        else:
            variance, self._cells, score, squares = _moving(
                pairs, covariance, eye, channel, channel
            )
        pilots = 0, frame.received.shape[3] - channel.shape[4]
        self.variance = pad(variance, (frame.data[1].start, 0))
        self.score, self.squares = pad(score, pilots), pad(squares, pilots)

    def phase_score(self, matched: Tensor) -> Tensor:
        """``[slots, users, symbols]``: what adds to it through these matched filters."""
        matched = self._frame.on_data(matched)
        if matched.shape[3] == 1:
            score = _still_phase(matched, self._channel, self._cells)
        else:
            score = _moving_phase(matched, self._cells)
        return pad(score, (self._frame.data[1].start, 0))


def _turned(pairs: Tensor, covariance: Tensor, eye: Tensor) -> tuple[Tensor, Tensor]:
    turned = times(pairs, covariance)
    return inner(eye[..., None, None], turned, 2, 4, real=True) / turned.shape[4], turned


@formula("nuvtk nvrtk nustk")
def _through(turned: Tensor, channel: Tensor, again: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    cells = times(turned[:, :, :, None], channel[:, None], 2)
    return cells, cells.sum(3), inner(again[:, :, None], cells[:, :, :, None], 1).sum(3)


@formula("nuvtk nuvtk nuv")
def _still(pairs: Tensor, covariance: Tensor, eye: Tensor) -> tuple[Tensor, ...]:
    variance, turned = _turned(pairs, covariance, eye)
    return variance, turned, turned.sum(3, keepdim=True)


@formula("nuvtk nuvtk nuv nvrtk nustk")
def _moving(
    pairs: Tensor, covariance: Tensor, eye: Tensor, channel: Tensor, again: Tensor
) -> tuple[Tensor, ...]:
    variance, turned = _turned(pairs, covariance, eye)
    return variance, *_through(turned, channel, again)


@formula("nurtk nvrtk nuvtk")
def _still_phase(matched: Tensor, channel: Tensor, turned: Tensor) -> Tensor:
    return times(inner(matched[:, :, None], channel[:, None], 3), turned, 2, 4).imag


@formula("nurtk nurtk")
def _moving_phase(matched: Tensor, cells: Tensor) -> Tensor:
    return inner(matched, cells, 2, 4).imag
