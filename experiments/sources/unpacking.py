"""Mends of a file's stored values: their alignment, their sign, and wrap-around."""

import numpy as np

from ncma_torch.hw import Recording
from ncma_torch.hw.formats import COMPONENTS, to_float

WRAP_MARGIN = 256  # Samples on each side that bear on whether a value has wrapped.
_TAPS, _ROUNDS = 24, 8
_NOISE = 0.01  # The power density expected beside the band, over that within it.


def stored_type(recording: Recording) -> np.dtype:
    """The type of one value. Those that float32 cannot hold are known only as they were read."""
    stored = COMPONENTS.get(recording.format, np.dtype("f8"))
    return stored if stored.itemsize <= 2 or stored.str[1:] == "f4" else np.dtype("f4")


def realigned(samples: np.ndarray, recording: Recording, slips: tuple[int, ...]) -> np.ndarray:
    """One sample fewer: each source is read so many bytes of its `stored_type` later."""
    out, stored, row = samples[:, :-1].copy(), stored_type(recording), 0
    for source, slip in zip(recording.sources, slips, strict=True):
        rows, row = slice(row, row + source.channels), row + source.channels
        if not slip:
            continue
        values = np.ascontiguousarray(samples[rows].T).view(np.float32).ravel()
        whole, rest = divmod(slip, stored.itemsize)
        if rest:
            if stored.kind != "f":
                values = (values + (stored.kind == "u")) * 2 ** (8 * stored.itemsize - 1)
            shifted = values.astype(stored).view(np.uint8)[rest : rest - stored.itemsize]
            to_float(shifted.view(stored), values := np.empty(len(values) - 1, np.float32))
        values = values[whole : whole + 2 * out[rows].size]
        out[rows] = values.view(np.complex64).reshape(-1, source.channels).T
    return out


def signed(values: np.ndarray, span: float) -> np.ndarray:
    """Integers that were masked to the range from 0 to ``span``, with their sign again."""
    return np.where((values >= span / 2) & (values < span), values - np.float32(span), values)


def beside_band(rails: np.ndarray, edge: float) -> np.ndarray:
    """What lies beyond ``edge`` cycles per sample in real ``[rails, samples]``."""
    from scipy.ndimage import convolve1d

    times = np.arange(-_TAPS, _TAPS + 1)
    low = 2 * edge * np.sinc(2 * edge * times) * np.hanning(len(times) + 2)[1:-1]
    return convolve1d(rails, (times == 0) - low, mode="constant")


def unwrapped(rails: np.ndarray, span: float, edge: float) -> np.ndarray:
    """Real ``[rails, samples]`` that wrapped around in a range of ``span``, as they were before.

    A wrapped value is an impulse, which fills the empty band beyond ``edge``. Each round moves
    those values by a span that make a Gaussian signal within the band likelier than any near them.
    """
    from scipy.ndimage import maximum_filter1d

    out, own = rails.copy(), 1 - 2 * edge + _NOISE
    for _ in range(_ROUNDS):
        step = np.where(out == rails, np.copysign(np.float32(span), -rails), rails - out)
        gain = -2 * step * (beside_band(out, edge) + _NOISE * out) - own * span**2
        gain[abs(rails) < span / 8] = 0
        best = (gain > 0) & (gain == maximum_filter1d(gain, _TAPS + 1))
        if not best.any():
            break
        out[best] = np.where(out == rails, rails + step, rails)[best]
    return out
