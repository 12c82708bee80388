"""A frame layout as the operators take it."""

from typing import NamedTuple

from torch import Tensor


class Cells(NamedTuple):
    """The known cells of a frame, and where all of its cells are.

    Attributes:
        training: complex ``[users, training symbols, used]``: what each user sends.
        sent: complex ``[training symbols, used]``: the sum of that over the users.
        owner: ``[training symbols * used]``: who sends in each of those cells, or -1.
        energy: ``[users, used]``: what each user spends on a subcarrier in training.
        tones: complex ``[users, data symbols, pilots]``: what each sends on the pilot subcarriers.
        known: complex ``[users, symbols, used]``: ``training`` and ``tones`` on one grid, with the
            subcarriers in ``order`` and zeros for the data.
        starts: ``[training and data symbols]``: the first sample of each, after its prefix.
        times: the same as floats, counted from the middle of the training.
        subcarriers: ``[used]``, as floats.
        bins: ``[used]``: where the FFT leaves them.
        places: ``[fft size]``: the place of each bin among the used subcarriers, or -1.
        data, pilots: the places of those subcarriers among the used ones.
        order: ``[used]``: ``data``, and then ``pilots``.
        ranks: ``[used]``: where each subcarrier is in ``order``.
        repeats: the training symbols that the next one repeats.
        twiddles: complex ``[fft size]``: the FFT's roots of unity.
    """

    training: Tensor
    sent: Tensor
    owner: Tensor
    energy: Tensor
    tones: Tensor
    known: Tensor
    starts: Tensor
    times: Tensor
    subcarriers: Tensor
    bins: Tensor
    places: Tensor
    data: Tensor
    pilots: Tensor
    order: Tensor
    ranks: Tensor
    repeats: Tensor
    twiddles: Tensor

    @property
    def fft_size(self) -> int:
        return self.twiddles.shape[0]

    @property
    def training_symbols(self) -> int:
        return self.training.shape[1]
