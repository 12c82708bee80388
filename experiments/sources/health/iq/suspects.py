"""Signs that I and Q are out of order: poorly heard training, and power without frames."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from torch import Tensor

from ncma_torch.experiments.sources.health.watch import Block
from ncma_torch.kernels.phasors import TINY
from ncma_torch.ofdm.subcarriers import FFT_SIZE, LONG_TRAINING, USED
from ncma_torch.receivers.wifi.standard import LONG_TRAINING_AT

_DEAF, _POOR = 0.7, 4.0  # SNRs that rails stay under if they are swapped, or out of step.
_BEHIND = 0.12  # Of the best antenna's SNR.
_CUT = 0.25  # Of the mean amplitude of all training.
_CALM = 1.6  # By so much the noise may differ from slot to slot.
_LOST, _ALL_POOR = -1, -2
_POINTS = 8  # At which the power is taken, in each frame's length.
_HEAD = 32  # Samples at a block's end whose power is taken.
_PATIENCE = 64  # How much further into a suspect stretch each new look lies.


def deaf(snr: np.ndarray) -> np.ndarray:
    """Which of ``[antennas, frames]`` hear so little that their rails may be at fault."""
    return snr < (_BEHIND * snr.max(0)).clip(_DEAF, _POOR)


def wifi_snr(samples: Tensor, starts: np.ndarray) -> np.ndarray:
    """Roughly, ``[frames, antennas]``: by how smooth a channel the long training shows."""
    times = np.arange(LONG_TRAINING_AT + FFT_SIZE)
    heads = samples.numpy().take(starts[:, None] + times, 1, mode="clip").astype(np.complex128)
    heads[~np.isfinite(heads)] = 0
    turn = np.angle((heads[..., 48:144] * heads[..., 32:128].conj()).sum(-1, keepdims=True)) / 16
    # A recorder's squelch may have cut off the short training, which then tells no offset.
    turn *= abs(heads[..., 32:128]).mean(-1)[..., None] > _CUT * abs(heads).mean(-1)[..., None]
    symbol = heads[..., -FFT_SIZE:] * np.exp(-1j * turn * times[:FFT_SIZE])
    channel = np.fft.fft(symbol)[..., USED] * LONG_TRAINING
    smooth = abs((channel[..., 1:] * channel[..., :-1].conj()).sum(-1))
    return (smooth / ((abs(channel) ** 2).sum(-1) - smooth + TINY)).T


class Suspects:
    """Stretches of each symptom. The more often one misled, the longer its stretches must be."""

    def __init__(self) -> None:
        self.heard = False  # Whether the blocks so far held a frame.
        self._covered, self._level = 0, 0.0  # Where the last frame ended, and the frames' power.
        self._misled, self._seen = Counter[int](), set[tuple[int, int]]()
        self._noise: dict[int, float] = {}  # Of each antenna, in slots that it hears well.
        self._open: dict[int, int] = {}  # The length of each stretch that the last block ended in.
        self._next: tuple[int, float, dict[int, int]] = 0, 0.0, {}

    def of(self, block: Block, length: int) -> Iterator[tuple[int, int]]:
        """Each place to look at, and where its stretch ends. Asking for more means a vain look."""
        starts, snr = block.start_array, _antenna_snr(block)
        stops = starts + length
        if block.failed:  # The header of one that is heard well tells its length.
            told = [block.failed.get(start, 0) for start in block.starts] * (snr.max(0) > _POOR)
            stops = np.maximum.accumulate(np.maximum(stops, told))
        lost, level = self._lost(block, starts, stops, length)
        # Each kind has the places that show it and those that do not. Antennas are kinds from 0 up.
        symptoms = {_LOST: (lost, starts)} if len(lost) or not len(starts) else {}
        if len(starts) and snr.min() < _POOR:
            doubtful = ~self._explained(block, snr)
            poor = (snr.max(0) < _POOR) & doubtful.any(0)
            for kind, bad in (_ALL_POOR, poor), *enumerate(deaf(snr) & doubtful):
                # A burst spoils a lone frame. Rails do so only by a swap, and stay out of step.
                lone = bad[1:-1] & ~bad[:-2] & ~bad[2:]
                bad[1:-1] ^= lone & ((snr.max(0) if kind < 0 else snr[kind]) > _DEAF)[1:-1]
                if bad.any():
                    symptoms[kind] = starts[bad], starts[~bad]
        looks, unfinished = [], {} if len(starts) else dict(self._open)
        for kind, (bad, good) in symptoms.items():
            if not len(bad):
                continue
            stretch = good.searchsorted(bad)
            counts = np.arange(1, len(bad) + 1) - stretch.searchsorted(stretch)
            counts += (stretch == 0) * self._open.get(kind, 0)
            ends = bad[stretch.searchsorted(stretch, "right") - 1]
            unfinished[kind] = int(counts[-1]) * (stretch[-1] == len(good))
            due = (counts & (counts - 1) == 0) & (counts >= self._least(kind))
            looks += [(*look, kind) for look in np.stack([bad, ends, counts], 1)[due].tolist()]
        self._next = max([self._covered, *stops[-1:]]), level, unfinished
        resume, tried = dict.fromkeys(symptoms, (0, 0)), None
        for place, end, count, kind in sorted(looks):
            if count < self._least(kind) or (end == resume[kind][0] and count < resume[kind][1]):
                continue
            resume[kind] = end, _PATIENCE * count
            if (kind, place) not in self._seen:
                if place != tried:
                    yield (tried := place), end
                self._seen.add((kind, place))
                self._misled[kind] += 1

    def add(self, block: Block) -> None:
        self._covered, self._level, self._open = self._next
        self.heard |= bool(block.starts)
        self._seen.clear()

    def _explained(self, block: Block, snr: np.ndarray) -> np.ndarray:
        """``[antennas, frames]``: where a poor SNR is no sign of rails out of order."""
        if block.slots is None:  # A lone antenna that passes an FCS is in order.
            return np.array([[len(snr) == 1 and at not in block.failed for at in block.starts]])
        # Such rails turn signal into noise. A fade leaves the noise as it is in good slots.
        noise = block.measured.noise.T.copy().sum(0)
        for antenna, good in enumerate(snr >= _POOR):
            if good.any():
                self._noise[antenna] = float(np.sort(own := noise[antenna][good])[len(own) // 2])
        usual = np.array([self._noise.get(antenna, 0) for antenna in range(len(snr))])[:, None]
        return np.asarray(block.measured.live.T & (noise < _CALM * usual) & (noise > usual / _CALM))

    def _least(self, kind: int) -> int:
        return 1 << max(2 * self._misled[kind] - 2, 0)

    def _lost(
        self, block: Block, starts: np.ndarray, stops: np.ndarray, length: int
    ) -> tuple[np.ndarray, float]:
        """A place in each frame's length that is loud and holds no frame, and the frames' power."""
        last = min(block.done, block.signal.samples - length)
        begins, ends = np.concatenate([[self._covered], stops, starts, [last]]).reshape(2, -1)
        wide, step = ends - begins > 0.7 * length, max(length // _POINTS, 1)
        count = (block.samples.shape[1] + block.low - block.first) // step // _POINTS * _POINTS
        # A frame that begins just before the block's end must be told now, by its first samples.
        edge = begins[-1] + FFT_SIZE < last == block.done
        if not (wide.any() or edge) or not count:
            return starts[:0], self._level
        places = block.first + step * np.arange(count)
        ending = np.arange(max(block.done - _HEAD, block.first), block.done)
        points = block.host.runs(np.append(places, ending) - block.low, 1)[:8, :, 0]
        with np.errstate(all="ignore"):
            powers = np.nan_to_num(abs(points - points.mean(1, keepdims=True)) ** 2).mean(0)
            powers, head = powers[:count], powers[count:].mean()
            level, frame = self._level, starts.searchsorted(places, "right")
            if len(on := places.searchsorted(starts[starts < places[-1]])):
                level = float(np.median(powers[on] + powers[np.minimum(on + 1, count - 1)])) / 2
            cells = np.sort(powers.reshape(-1, _POINTS).mean(1))
            floor = 6 * cells[len(cells) // 10]
            loud = min(level / 2, floor) if level else floor * (cells[-1] > 2 * floor)
            bare = wide[frame] & (places >= begins[frame]) & (places < last)
            powers = (powers * bare).reshape(-1, _POINTS)
            at = np.flatnonzero(powers.mean(1) > loud)
        lost = places[at * _POINTS + (powers[at] > loud).argmax(1)]
        return np.append(lost, last) if edge and head > loud else lost, level


def _antenna_snr(block: Block) -> np.ndarray:
    """``[antennas, frames]``."""
    if block.slots is None:
        return wifi_snr(block.samples, block.start_array - block.low).T
    return block.measured.snr.T.copy() if block.starts else np.zeros((block.signal.channels, 0))
