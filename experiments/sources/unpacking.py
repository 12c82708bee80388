"""Repairs of a file's stored values: their alignment, their sign, and wrap-around."""

import math

import numpy as np
import torch
from torch import Tensor

from ncma_torch.hw import Recording
from ncma_torch.hw.formats import COMPONENTS, to_float

PIECE = 256  # Samples that are unwrapped in one search.
_ORDER = _PATHS = 16
_NOISE = 0.04  # The power density expected beside the band, over that within it.
_DOUBT = 0.1  # The squared error, in squared spans, that makes a path e times less likely.


def stored_type(recording: Recording) -> np.dtype:
    """The type of one value. Those that float32 cannot hold are known only as they were read."""
    stored = COMPONENTS.get(recording.format, np.dtype("f8"))
    return stored if stored.itemsize <= 2 or stored.str[1:] == "f4" else np.dtype("f4")


def slipped(
    recording: Recording, slips: tuple[int, ...], source: int, lost: int
) -> tuple[int, ...]:
    """The slips of all sources after one has lost so many bytes."""
    out = list(slips or (0,) * len(recording.sources))
    width = 2 * recording.sources[source].channels * stored_type(recording).itemsize
    out[source] = (out[source] - lost) % width
    return tuple(out) if any(out) else ()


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


def unwrapped(rails: Tensor, span: float, edge: float) -> Tensor:
    """Real ``[rails, samples]`` that wrapped around in a range of ``span``, as they likely were.

    A wrapped value is an impulse, which fills the empty band beyond ``edge`` cycles per sample.
    A beam search takes each value as it is or a span away, whichever a linear predictor of the
    band expects. Where it is in doubt, the paths are averaged. All pieces are searched at once.
    """
    from scipy.linalg import solve_toeplitz

    lags, count = np.arange(_ORDER + 1), rails.shape[1]
    related = 2 * edge * np.sinc(2 * edge * lags) + _NOISE * (lags == 0)
    taps = rails.new_tensor(solve_toeplitz(related[:-1], related[1:]))
    padded = torch.nn.functional.pad(rails, (_ORDER, _ORDER - 1 + -count % PIECE))
    pieces = padded.unfold(1, PIECE + 2 * _ORDER - 1, PIECE).flatten(0, 1).T
    past = rails.new_zeros(pieces.shape[1], _PATHS, _ORDER)
    cost, out = rails.new_full(past.shape[:2], math.inf), []
    cost[:, 0] = 0
    for values in torch.stack([pieces, pieces - span * pieces.sign()], -1):
        errors = (values[:, None] - (past @ taps)[..., None]).square()
        cost, best = (cost[..., None] + errors).flatten(1).topk(_PATHS, 1, False, False)
        kept = past.gather(1, (best // 2)[..., None].expand(-1, -1, _ORDER - 1))
        past = torch.cat([values.gather(1, best % 2)[..., None], kept], -1)
        out.append(((cost / (-_DOUBT * span**2)).softmax(1) * past[..., -1]).sum(1))
    return torch.stack(out[-PIECE:], 1).reshape(len(rails), -1)[:, :count]
