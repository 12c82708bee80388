"""The few values of a block that the checks' triggers read, fetched from a GPU in one copy."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from torch import Tensor

from ncma_torch._transfer import download
from ncma_torch.experiments.sources.health.slot_phy import steadiness
from ncma_torch.ofdm.front_end import Slots

GLANCED = 16  # Slots whose known cells are kept, besides the last two.
_SYMBOLS, _LAST_SYMBOLS = 12, 4


class HostSamples:
    """A block's samples as they were read: ``[channels, samples]`` in pieces of one size."""

    def __init__(self, pieces: Sequence[Tensor]) -> None:
        self._pieces = [piece.numpy() for piece in pieces]

    def runs(self, places: np.ndarray, width: int, outer: bool = False) -> np.ndarray:
        """``[channels, places, width]`` from each place on; if ``outer``, of the first and last."""
        step = max(len(self._pieces[0]) - 1, 1) if outer else 1
        if len(pieces := [piece[::step] for piece in self._pieces]) == 1:
            return _runs(pieces[0], places, width)
        channels, size = pieces[0].shape
        numbers, places = np.divmod(places, size)
        runs = np.empty((channels, len(places), width), np.complex64)
        for number in np.unique(numbers).tolist():
            piece, own = pieces[number], numbers == number
            edge = max(piece.shape[1] - width + 1, 0)
            if (inner := own & (places < edge)).any():
                runs[:, inner] = _runs(piece, places[inner], width)
            if (across := own & ~inner).any():
                later = [each[:, :width] for each in pieces[number + 1 :]]
                seam = np.concatenate([piece[:, edge:], *later], 1)
                runs[:, across] = _runs(seam, places[across] - edge, width)
        return runs


def _runs(samples: np.ndarray, places: np.ndarray, width: int) -> np.ndarray:
    """Each run is one item, which NumPy copies far faster than its samples."""
    channels, count = samples.shape
    runs = np.empty((channels, len(places)), f"V{8 * width}")
    for row, own in zip(runs, samples, strict=True):
        own = np.ascontiguousarray(own)
        row[:] = np.ndarray(max(count - width + 1, 0), runs.dtype, own, strides=(8,))[places]
    return runs.view(np.complex64).reshape(channels, len(places), width)


class Measured:
    """What the front end found in a block's slots.

    Attributes:
        snr, live, tones, frequency, blanked: ``[slots, antennas]``, as in `Slots` and `Removed`.
        noise: ``[slots, antennas, :]``: its variance on one or two subcarriers.
        corner: ``[slots, symbols, 2, antennas]``: the first symbols of two data subcarriers.
        training, pilots: the known cells of a few slots. The last two slots are among them, since
            a fault may just have begun.
    """

    def __init__(self, slots: Slots) -> None:
        pilots, removed, count = slots.observation.pilots, slots.removed, len(slots.start)
        assert pilots is not None and removed is not None
        assert slots.antenna_snr is not None and slots.live is not None
        few = slice(0, max(count - 2, 0), -(-count // GLANCED)), slice(-2, None)
        parts = [slots.antenna_snr, slots.live, removed.tones, removed.frequency, removed.blanked]
        half = pilots.noise_var.shape[-1] // 2 + 1
        parts += [pilots.noise_var[..., half // 2 :: half], slots.observation.y[:, :_SYMBOLS, :2]]
        parts += [cells[some] for cells in (pilots.training, pilots.tones) for some in few]
        parts += [] if slots.start.is_cpu else [steadiness(slots, _LAST_SYMBOLS)]
        host = [part.numpy() for part in download(parts)]
        self.snr, self.live, self.tones, self.frequency, self.blanked = host[:5]
        self.noise, self.corner = host[5:7]
        self.training, self.pilots = np.concatenate(host[7:9]), np.concatenate(host[9:11])
        self._slots, self._steadiness = slots, host[11:]

    @cached_property
    def steadiness(self) -> np.ndarray:
        """``[slots]``, at their ends. It is seldom needed, so a CPU leaves it until then."""
        if self._steadiness:
            return self._steadiness[0]
        return steadiness(self._slots, _LAST_SYMBOLS).detach().numpy()
