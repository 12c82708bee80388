"""What the covariance of soft symbols adds to the sums that are made of their means.

The axes are n slots, u and v users, r and s antennas, t symbols and k subcarriers.
"""

from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._constants import identity
from ncma_torch.demapping.grid_frame import Frame
from ncma_torch.kernels.contract import inner, times
from ncma_torch.kernels.formula import formula


class Doubt:
    """Unless somebody moves, the covariance is summed over the symbols before it meets a channel.

    Args:
        turn: each user's phase. Like the other tensors, it is of the data cells.

    Attributes:
        variance: ``[slots, users, symbols]``: each symbol's mean variance.
        score: ``[slots, users, antennas, used]``: what adds to each user's channel score.
        squares: ``[slots, antennas, antennas, used]``: what adds to the residual's squares.
    """

    def __init__(self, frame: Frame, turn: Tensor, covariance: Tensor, channel: Tensor) -> None:
        self._frame = frame
        eye = identity(channel.shape[1], channel.dtype.to_real(), channel.device)[None]
        if channel.shape[3] == 1:
            self._parts: tuple[Tensor, ...] = channel, turn, turn, covariance
            variance, summed = _still(turn, turn, covariance, eye)
            _, score, squares = _through(summed, channel, channel)
        else:
            variance, cells, score, squares = _moving(turn, turn, covariance, eye, channel, channel)
            self._parts = (cells,)
        pilots = 0, frame.received.shape[3] - channel.shape[4]
        self.variance = pad(variance, (frame.data[1].start, 0))
        self.score, self.squares = pad(score, pilots), pad(squares, pilots)

    def phase_score(self, matched: Tensor) -> Tensor:
        """``[slots, users, symbols]``: what adds to it through these matched filters."""
        matched = self._frame.on_data(matched)
        score = (_still_phase if matched.shape[3] == 1 else _moving_phase)(matched, *self._parts)
        return pad(score, (self._frame.data[1].start, 0))


def pairs(turn: Tensor, other: Tensor) -> Tensor:
    """``conj(turn_u) turn_v``. Formulas work it out, since it can be as large as a covariance."""
    return inner(turn[:, :, None], other[:, None])


def _turned(turns: Tensor, covariance: Tensor, eye: Tensor) -> tuple[Tensor, Tensor]:
    turned = times(turns, covariance)
    return inner(eye[..., None, None], turned, 2, 4, real=True) / turned.shape[4], turned


@formula("nuvtk nvrtk nustk")
def _through(turned: Tensor, channel: Tensor, again: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    cells = times(turned[:, :, :, None], channel[:, None], 2)
    return cells, cells.sum(3), inner(again[:, :, None], cells[:, :, :, None], 1).sum(3)


@formula("nutk nvtk nuvtk nuv")
def _still(turn: Tensor, other: Tensor, covariance: Tensor, eye: Tensor) -> tuple[Tensor, ...]:
    variance, turned = _turned(pairs(turn, other), covariance, eye)
    return variance, turned.sum(3, keepdim=True)


@formula("nutk nvtk nuvtk nuv nvrtk nustk")
def _moving(
    turn: Tensor, other: Tensor, covariance: Tensor, eye: Tensor, channel: Tensor, again: Tensor
) -> tuple[Tensor, ...]:
    variance, turned = _turned(pairs(turn, other), covariance, eye)
    return variance, *_through(turned, channel, again)


@formula("nurtk nvrtk nutk nvtk nuvtk")
def _still_phase(
    matched: Tensor, channel: Tensor, turn: Tensor, other: Tensor, covariance: Tensor
) -> Tensor:
    gram = inner(matched[:, :, None], channel[:, None], 3)
    return times(pairs(turn, other), times(gram, covariance), 2, 4).imag


@formula("nurtk nurtk")
def _moving_phase(matched: Tensor, cells: Tensor) -> Tensor:
    return inner(matched, cells, 2, 4).imag
