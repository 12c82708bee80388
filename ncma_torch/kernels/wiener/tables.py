"""The delays and Doppler spreads that a layout can follow, as the operators take them."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.frames.cells import Cells

PATHS = 10  # Eigenvectors of the delay profile that may change with time.
REACH = 4  # One round moves the Doppler spread by so many places at most.


class Delays(NamedTuple):
    """Subcarriers are cut into bands of equal width, so that the cost is linear in their number.

    Attributes:
        places: ``[used]``: where each subcarrier lies among the ``bands * width``.
        edges: ``[bands + 1]``: the used subcarriers before each band, and all of them.
        basis: complex ``[width, size]``: orthonormal, and wide enough for any delay in reach.
        paths: real ``[size, delays]``: each delay's response in that basis.
        near: complex ``[width, delays]``: their matched filters.
        scan: complex ``[width, scanned]``: matched filters for delays far on either side.
        scanned: those delays, in samples.
        windows: ``[scanned, scanned]``: a soft window of the reach about each of them.
        middle: ``[]``: the delay, in samples, about which paths are expected.
    """

    places: Tensor
    edges: Tensor
    basis: Tensor
    paths: Tensor
    near: Tensor
    scan: Tensor
    scanned: Tensor
    windows: Tensor
    middle: Tensor

    @property
    def bands(self) -> int:
        return self.edges.shape[0] - 1


class Dopplers(NamedTuple):
    """Each spread's correlation over the symbols is ``shapes shapesᵀ``.

    Attributes:
        spreads: ascending, in cycles per sample.
        shapes: ``[spreads, symbols, terms]``: eigenvectors times the roots of their eigenvalues.
        ratios: ``[spreads, 2 REACH + 1, terms]``: the power that the neighbouring spreads have
            along those eigenvectors, over the spread's own.
    """

    spreads: Tensor
    shapes: Tensor
    ratios: Tensor


class Speeds(NamedTuple):
    """What follows from a Doppler spread. Slots fall into groups by that of their fastest user.

    Attributes:
        limits: ``[groups - 1]``: the greatest first guess that each group takes.
        wanders: ``[spreads]``: 1 where fading is slow enough for phase noise to show, or else 0.
    """

    limits: Tensor
    wanders: Tensor


class Tables(NamedTuple):
    """The last arguments of both operators.

    Attributes:
        terms: how many functions of time each group is solved with.
        tops: the last of the spreads that so many follow.
    """

    cells: Cells
    filters: Filters
    delays: Delays
    dopplers: Dopplers
    speeds: Speeds
    terms: list[int]
    tops: list[int]

    @classmethod
    def of(cls, lists: Sequence[list]) -> "Tables":
        """Torch hands an operator plain lists."""
        cells, filters, delays, dopplers, speeds, terms, tops = lists
        named = Cells(*cells), Filters(*filters), Delays(*delays), Dopplers(*dopplers)
        return cls(*named, Speeds(*speeds), terms, tops)
