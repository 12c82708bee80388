"""Decoding the 802.11a/g frames in a recording."""

from collections.abc import Callable
from dataclasses import replace

from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.wifi_capture import WifiCapture
from ncma_torch.experiments.wifi_frames import WifiFrame, WifiFrames
from ncma_torch.hw import Recording

__all__ = ["WifiFrame", "decode_wifi"]

_COMMON_RATES = (20e6, 25e6, 30e6, 30.72e6, 40e6, 50e6, 56e6, 60e6, 61.44e6, 80e6, 100e6)


def decode_wifi(
    recording: Recording,
    progress: Callable[[int], object] | bool | None = None,
    *,
    signal_offset: float | None = None,
    swap_iq: bool | None = None,
) -> WifiFrames:
    """Every 802.11a/g frame whose FCS holds, once and in order. It reads block by block.

    Args:
        recording: at 5, 10 or 20 MS/s with one sample per chip, or a faster one of a 20 MHz
            channel. Without a stated rate it is taken for 20 MS/s. Its channels are antennas.
        progress: called after each block with the number of samples done so far; or True for a bar.
        signal_offset: how far the channel lies above the recording's centre, in Hz. The frames'
            frequency offsets count from there.
        swap_iq: whether the file has Q before I.

    Returns:
        A list with `to_frame` and `plot`. Each frame has `start`, `rate_mbps`, `length`, `data`,
            `sha256`, `snr_db` and `frequency_offset_hz`.

    Examples:
        Noise holds no frame. `docs/wifi.md` decodes a real capture.

        >>> import numpy as np
        >>> from ncma_torch.experiments import decode_wifi
        >>> from ncma_torch.hw import open_recording
        >>> np.random.default_rng(0).integers(-99, 99, 8000, dtype="int16").tofile("noise.dat")
        >>> frames = decode_wifi(open_recording("noise.dat", format="ci16_le", sample_rate=20e6))
        >>> [(frame.start, frame.rate_mbps) for frame in frames]
        []
    """
    capture = WifiCapture(recording, signal_offset, swap_iq)
    report = (lambda done, _: progress(done)) if callable(progress) else None
    blocks = capture.frames(report or reporter(bool(progress), "Decoding"))
    frames = WifiFrames(frame for found in blocks for frame in found)
    frames.notes = capture.watch.findings.notes()
    return frames


def likely_rate(
    recording: Recording, failed_at: float, offset: float | None, swapped: bool | None
) -> float | None:
    """Another common sample rate, at which a frame at the start of the recording decodes."""
    excerpt = replace(recording, samples=min(recording.samples, 1 << 19), gaps=())
    for rate in _COMMON_RATES:
        possible = rate != failed_at and abs(offset or 0) <= rate / 2
        if possible and any(
            WifiCapture(replace(excerpt, sample_rate=rate), offset, swapped).frames()
        ):
            return rate
    return None
