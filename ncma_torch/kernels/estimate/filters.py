"""The tables with which a layout's channel and phase are estimated."""

from typing import NamedTuple

from torch import Tensor


class Filters(NamedTuple):
    """``symbols`` counts training and data. Torch multiplies by complex tables, and C by real ones.

    Attributes:
        basis: complex ``[used, used]``: orthonormal polynomials over the subcarriers, as columns.
        real_bases: ``[2, used, used]``: its transpose, and itself.
        shapes: ``[spreads, used]``: the power of each delay spread in that basis.
        trials: complex ``[trials, symbols]``: the turns that undo a row of frequency offsets.
        step: ``[]``: how far apart those are, in cycles per sample.
        memories: complex ``[symbols, memories * symbols]``: each symbol's weight in predicting the
            phase of each other one.
        real_memories: ``[memories, symbols, symbols]``: the same weights.
        prior: ``[memories]`` in nats.
        drifts: the clock drifts to try; none if frames are too short for drift to matter.
    """

    basis: Tensor
    real_bases: Tensor
    shapes: Tensor
    trials: Tensor
    step: Tensor
    memories: Tensor
    real_memories: Tensor
    prior: Tensor
    drifts: Tensor

    @property
    def tracks_drift(self) -> bool:
        return self.drifts.shape[0] > 0
