"""A second opinion on the format and the channel count stated for a raw file."""

import math

import numpy as np

from ncma_torch.hw.formats import COMPONENTS, to_float
from ncma_torch.hw.pipes import Pipe
from ncma_torch.hw.recording import Recording
from ncma_torch.hw.sources import Extent

MOST_CHANNELS = 8
BLOCK = math.lcm(*range(1, MOST_CHANNELS + 1))  # Samples; a whole number of frames at any count.
WINDOW_BYTES = 16 * BLOCK
WINDOWS = 32
LEVEL_BYTES = 128  # The level of the signal is taken to be steady over so many bytes.


def suggest_format(recording: Recording) -> str | None:
    """One sentence that names a likelier format or channel count for a raw file, if there is one.

    Looks at under half a megabyte, spread over the file, and for up to eight channels. It is a
    statistical hint: it misses interleaved channels of equally strong white noise, and most channel
    counts that are too high.

    Args:
        recording: From `open_recording`.

    Returns:
        The sentence; None if nothing is likelier, or if the file states its own format.

    Examples:
        >>> import numpy as np
        >>> from ncma_torch.hw import open_recording, suggest_format
        >>> np.random.default_rng(0).normal(0, 500, 20_000).astype("<i2").tofile("rx.dat")
        >>> suggest_format(open_recording("rx.dat", format="cf32_le"))
        'rx.dat looks like ci16_le, not cf32_le: try --format ci16_le.'
    """
    if not recording.raw:
        return None
    first = recording.sources[0]
    data = _excerpt(first.head() if isinstance(first, Pipe) else Extent.of(recording.path))
    format = _likely_format(data, recording.format)
    stated = recording.sources[0].channels
    channels = _likely_channels(data, format, stated) if len(recording.sources) == 1 else stated
    options = []
    if format != recording.format:
        options.append((format, recording.format, f"--format {format}"))
    if channels != stated:
        plural = "s" if channels > 1 else ""
        options.append((f"{channels} channel{plural}", str(stated), f"--channels {channels}"))
    if not options:
        return None
    likely, given, flags = zip(*options, strict=True)
    return (
        f"{recording.name} looks like {' in '.join(likely)}, not {' in '.join(given)}: "
        f"try {' '.join(flags)}."
    )


def _excerpt(file: Extent) -> bytes:
    windows = math.ceil(file.size / WINDOW_BYTES)
    chosen = np.unique(np.linspace(0, windows - 1, WINDOWS).astype(int))
    return b"".join(file.read(int(index) * WINDOW_BYTES, WINDOW_BYTES) for index in chosen)


def _likely_format(data: bytes, stated: str) -> str:
    blocks = np.frombuffer(data, np.uint8, len(data) // LEVEL_BYTES * LEVEL_BYTES)
    blocks = blocks.reshape(-1, LEVEL_BYTES)
    blocks = blocks[(blocks != blocks[:, :1]).any(1)]  # Silence suits every format.
    if len(blocks) < 8:
        return stated
    saved = {format: _bits_saved(blocks.view(dtype)) for format, dtype in COMPONENTS.items()}
    best = max(saved, key=saved.__getitem__)
    return best if saved[best] > saved[stated] + 0.2 else stated


def _bits_saved(blocks: np.ndarray) -> float:
    """Bits per byte saved by coding each row as Gaussian around zero. The right type saves most."""
    bits = 8 * blocks.itemsize
    with np.errstate(all="ignore"):
        values = blocks.astype(np.float64)
        if blocks.dtype.kind == "u":
            values -= 2.0 ** (bits - 1)
        level = np.sqrt(np.mean(values**2, 1, keepdims=True))
        if blocks.dtype.kind == "f":
            step = np.where(values == 0, level, abs(values)) * np.finfo(blocks.dtype).eps * 0.7
            # No radio is this weak, but small integers and swapped bytes read so.
            step *= level > 1e-20
        else:
            step, level = np.ones(1), np.maximum(level, 0.5)
        # A converter's few bits stay on their grid in a wider type. Unless that counts here, the
        # empty low bytes favour the opposite byte order, which reads them as small integers.
        step = np.where(step > 0, np.maximum(step, _grid_step(values)), 0)
        chance = step / level * np.exp(-0.5 * (values / level) ** 2) / math.sqrt(2 * math.pi)
        saved = np.log2(0.99 * chance * 2.0**bits + 0.01).mean(1)  # 1% allowed for outliers.
    return float(np.where(saved > 0, saved, 0).mean()) / blocks.itemsize


def _grid_step(values: np.ndarray) -> np.ndarray:
    """The largest power of two that divides a whole row; 0 for a row of zeros."""
    fraction, exponent = np.frexp(values)
    digits = np.ldexp(fraction, 53).astype(np.int64)
    lowest_bit = np.ldexp((digits & -digits).astype(np.float64), exponent - 53)
    return np.nan_to_num(np.where(values == 0, np.inf, lowest_bit).min(1, keepdims=True), posinf=0)


def _likely_channels(data: bytes, format: str, stated: int) -> int:
    """Interleaving makes power and neighbour products repeat, with the channel count as period."""
    dtype = COMPONENTS[format]
    count = len(data) // (2 * BLOCK * dtype.itemsize) * 2 * BLOCK
    floats = np.empty(count, np.float32)
    to_float(np.frombuffer(data, dtype, count), floats)
    blocks = floats.view(np.complex64).reshape(-1, BLOCK)
    blocks = blocks[np.isfinite(blocks).all(1)].astype(np.complex128)
    blocks -= blocks.mean(1, keepdims=True)
    power = abs(blocks) ** 2
    if stated > MOST_CHANNELS or np.count_nonzero(power.sum(1)) < 2:
        return stated
    products = blocks * np.roll(blocks, 1, axis=1).conj()
    features = np.concatenate([power, products])
    features -= features.mean(1, keepdims=True)
    variance = np.mean(np.abs(features) ** 2) + 1e-6 * np.mean(power**2)

    explained = {}
    for period in range(1, MOST_CHANNELS + 1):
        means = features.reshape(len(features), -1, period).mean(1)
        explained[period] = np.mean(abs(means) ** 2) / variance - (period - 1) / BLOCK
    most = max(explained.values())
    if most > 0.02:
        period = min(period for period, share in explained.items() if share > 0.7 * most)
        return period if stated % period else stated
    # No period at all: one channel, or several that look alike.
    lag = _nearest_relation(blocks)
    if lag == 1:
        return 1 if most < 0.005 else stated
    return lag if lag and stated % lag else stated


def _nearest_relation(blocks: np.ndarray) -> int | None:
    """How far apart a channel's successive samples lie: they are related, as noise is not."""
    energy, nearer = np.sum(abs(blocks) ** 2), 0.0
    for lag in range(1, MOST_CHANNELS + 1):
        related = abs((blocks * np.roll(blocks, lag, axis=1).conj()).sum(1)).sum() / energy
        if related > 0.12:
            return lag if related > 2 * nearer else None
        nearer = max(nearer, related)
    return None
