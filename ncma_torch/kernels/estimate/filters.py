"""The tables with which a layout's channel and phase are estimated."""

from typing import NamedTuple

from torch import Tensor

WIDEST = 64  # Subcarriers that are smoothed together.


class Filters(NamedTuple):
    """``symbols`` counts training and data. Torch multiplies by complex tables, and C by real ones.

    Attributes:
        bands: ``[bands, width]``: the places of the neighbouring subcarriers that are smoothed
            together. Bands may overlap.
        places: ``[used]``: where each subcarrier is in ``bands``, flattened; the last if twice.
        basis: complex ``[bands, width, width]``: each band's orthonormal polynomials, as columns.
        real_bases: ``[2, bands, width, width]``: its transpose, and itself.
        padded_bases: ``[bands, 2, WIDEST, WIDEST]``: itself and its transpose, among zeros.
        shapes: ``[spreads, width]``: the power of each delay spread in that basis.
        beyond: ``[width]``: weights that average the last polynomials, which no path reaches.
        outer: ``[width]``: the same for all that paths do not reach from the prefix's middle.
        middle: complex ``[used]``: the response of a path there.
        trials: complex ``[trials, symbols]``: the turns that undo a row of frequency offsets.
        step: ``[]``: how far apart those are, in cycles per sample.
        memories: complex ``[symbols, memories * symbols]``: each symbol's weight in predicting the
            phase of each other one.
        decays: ``[memories, symbols - 1]``: the same between neighbours; the rest are products.
        rates: ``[memories]``: the same as the nats that a weight loses with each sample.
        prior: ``[memories]`` in nats.
        drifts: the clock drifts to try, evenly spaced; none if frames are too short for drift.
    """

    bands: Tensor
    places: Tensor
    basis: Tensor
    real_bases: Tensor
    padded_bases: Tensor
    shapes: Tensor
    beyond: Tensor
    outer: Tensor
    middle: Tensor
    trials: Tensor
    step: Tensor
    memories: Tensor
    decays: Tensor
    rates: Tensor
    prior: Tensor
    drifts: Tensor

    @property
    def tracks_drift(self) -> bool:
        return self.drifts.shape[0] > 0
