"""The error of the sample rate, frame by frame, from the cells whose content is known.

If the file has ``1 + e`` samples for each of the signal, a subcarrier at ``f`` cycles per sample
turns by ``-2 pi f e d`` in ``d`` samples. A frequency offset turns all subcarriers alike. So each
known cell is compared with a later one, and the slope across the subcarriers gives ``e``. That
needs no channel estimate, and holds far beyond the drift that the front end follows.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import torch
from torch import Tensor

from ncma_torch.experiments.sources.health.slot_phy import SlotPhy
from ncma_torch.experiments.sources.health.view import Measured
from ncma_torch.experiments.sources.health.watch import Phy
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.subcarriers import FFT_SIZE, PILOTS, PREFIX
from ncma_torch.receivers.wifi.detection import detect
from ncma_torch.receivers.wifi.grid import known_grid, received_grid
from ncma_torch.receivers.wifi.receiver import attempt_frames, clean_samples
from ncma_torch.receivers.wifi.standard import PILOT_COLUMNS, TRAINING_ROWS

FINE = np.arange(-2500, 2501, 5)  # The errors that are tried, in ppm.
_COARSE = np.array([0, *(sign * 40 * 1.5**step for step in range(11) for sign in (-1, 1))])
_ROWS = 72  # Symbols of a frame that are used.
_FARTHEST = (
    10_000  # A distance times the width of the band. Beyond it, peaks are too narrow for `FINE`.
)
_CPU = torch.device("cpu")


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Rows of training or of pilots that are equally far apart.

    Attributes:
        weights: ``[pairs, users, subcarriers]``, which take out what was sent.
        turns: ``[subcarriers]``, in radians for one ppm.
    """

    training: bool
    distance: int
    early: np.ndarray
    late: np.ndarray
    weights: np.ndarray
    turns: np.ndarray

    @functools.cached_property
    def worth(self) -> float:
        """It grows with the inverse variance of the estimate."""
        return float(abs(self.weights).sum() * self.turns.var())

    @functools.cached_property
    def coarse(self) -> np.ndarray:
        return self.steering(_COARSE)

    def steering(self, errors: np.ndarray) -> np.ndarray:
        return np.exp(1j * self.turns[:, None] * errors).astype(np.complex64)

    def fit(self, cells: np.ndarray, steering: np.ndarray) -> np.ndarray:
        """``[frames, errors]`` from ``[frames, antennas, rows, subcarriers]``."""
        with np.errstate(all="ignore"):
            products = (cells[:, :, self.late] * cells[:, :, self.early].conj()).sum(1)
            each = (products[:, :, None] * self.weights).sum(1)
            if steering.shape[1] < len(FINE):  # Torch keeps to its threads, but is slow to start.
                return np.asarray(abs(each @ steering).sum(1))
            sums = torch.from_numpy(each) @ torch.from_numpy(steering)
            return np.asarray(abs(sums.numpy()).sum(1))


def glance(phy: SlotPhy, measured: Measured) -> np.ndarray:
    """A rough error in ppm for a few slots, at little cost."""
    if (pairs := _quick(phy.layout, phy.sent.users)) is None:
        return np.zeros(len(measured.training))
    cells = measured.training if pairs.training else measured.pilots
    return np.asarray(_COARSE[pairs.fit(cells, pairs.coarse).argmax(1)])


def measure(
    phy: Phy, samples: Tensor, ends: Mapping[int, int] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The frames' starts, and ``[frames, errors]``: how well each of `FINE` fits, at most 1.

    The ``ends`` of Wi-Fi frames, by their starts, save decoding them again.
    """
    if isinstance(phy, SlotPhy):
        slots = phy.find(samples)
        pilots = slots.observation.pilots
        assert pilots is not None
        starts, all_pairs = slots.start.cpu().numpy(), _of_layout(phy.layout, phy.sent.users)
        cells = {True: pilots.training.cpu().numpy(), False: pilots.tones.cpu().numpy()}
    else:
        (starts, tones), all_pairs = _wifi_pilots(samples, ends), _of_wifi()
        cells = {False: tones}
    fit = np.zeros((len(starts), len(FINE)))
    for pairs in all_pairs if len(starts) else ():
        fit += pairs.fit(cells[pairs.training], pairs.steering(FINE))
    fit = np.nan_to_num(fit, posinf=0)
    return starts, fit / (fit.max(1, keepdims=True) + 1e-300)


def _wifi_pilots(samples: Tensor, known: Mapping[int, int] | None) -> tuple[np.ndarray, np.ndarray]:
    """Of the frames with a valid header. Rows past a frame's end are zero."""
    samples = clean_samples(samples).samples[0]
    ends, busy, found = {}, -FFT_SIZE, detect(samples)
    for start, end in known.items() if known else attempt_frames(samples)[1]:
        if start >= busy:  # Within a frame that fails, data can pass for a header.
            ends[start] = busy = end
    stops = torch.tensor([ends.get(start, 0) for start in found.start.tolist()], device=_CPU)
    found, stops = found[stops > 0], stops[stops > 0]
    if not len(stops):
        return np.zeros(0, int), np.zeros(0)
    rows = torch.arange(TRAINING_ROWS + _ROWS, device=_CPU) * (FFT_SIZE + PREFIX)
    grid = received_grid(samples, found, found.window[:, None] + rows <= stops[:, None])
    return found.start.numpy(), grid[:, :, TRAINING_ROWS:, PILOT_COLUMNS].transpose(0, 1).numpy()


@functools.cache
def _of_wifi() -> list[_Pairs]:
    known = known_grid(TRAINING_ROWS + _ROWS, _CPU)[None, TRAINING_ROWS:, PILOT_COLUMNS].numpy()
    times = tuple(range(0, _ROWS * (FFT_SIZE + PREFIX), FFT_SIZE + PREFIX))
    return _pairs(False, known, times, np.array(PILOTS) / FFT_SIZE)


@functools.lru_cache(maxsize=8)
def _of_layout(layout: FrameLayout, users: int) -> list[_Pairs]:
    cells, count = cells_of(layout, torch.complex64, _CPU), len(layout.training_starts)
    used, tones = (np.array(ks) / layout.fft_size for ks in (layout.used, layout.pilot_subcarriers))
    pairs = _pairs(True, cells.training[:users].numpy(), layout.starts[:count], used)
    if len(tones) > 1:
        pairs += _pairs(False, cells.tones[:users].numpy(), layout.starts[count:], tones)
    return pairs


@functools.lru_cache(maxsize=8)
def _quick(layout: FrameLayout, users: int) -> _Pairs | None:
    near = (each for each in _of_layout(layout, users) if each.distance <= 16 * layout.fft_size)
    return max(near, key=lambda each: each.worth, default=None)


def _pairs(
    training: bool, known: np.ndarray, times: tuple[int, ...], frequencies: np.ndarray
) -> list[_Pairs]:
    """The best distance in each octave. ``known`` is ``[users, rows, subcarriers]``."""
    rows, best = defaultdict[int, list[tuple[int, int]]](list), dict[int, _Pairs]()
    sends = (known[:, :_ROWS] != 0).transpose(1, 0, 2).reshape(min(len(times), _ROWS), -1)
    shared = sends.astype(np.float32) @ sends.T.astype(np.float32)
    for one, other in combinations(range(len(sends)), 2):
        distance = times[other] - times[one]
        if shared[one, other] and distance * np.ptp(frequencies) <= _FARTHEST:
            rows[distance].append((one, other))
    for distance, some in rows.items():
        early, late = np.array(some).T
        weights = (known[:, early] * known[:, late].conj()).transpose(1, 0, 2)
        turns = 2e-6 * math.pi * distance * frequencies
        pairs, octave = (
            _Pairs(training, distance, early, late, weights, turns),
            distance.bit_length(),
        )
        if octave not in best or pairs.worth > best[octave].worth:
            best[octave] = pairs
    return list(best.values())
