"""As `support.damage`, for Wi-Fi: a clean recording, and what ``decode_wifi`` makes of a copy."""

import functools
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from ncma_torch.experiments import decode_wifi
from ncma_torch.hw import open_recording
from support import wifi_transmitter as radio
from support.damage import GAP, Clean, Heard, values


@functools.cache
def clean(frames=20, snr=25, antennas=1, mbps=6, length=100):
    """Frames of 3,200 samples by default, at a power of 0.01, with 300 idle samples between."""
    rng = np.random.default_rng(0)
    sent, x = radio.burst(rng, mbps, length, frames, GAP)
    x = np.stack([radio.faded(rng, radio.shifted(x, 20e3), 50) for _ in range(antennas)])
    samples = (0.1 * radio.noisy(rng, x, snr)).astype(np.complex64)
    samples.flags.writeable = False
    return Clean(samples, GAP + (x.shape[1] - GAP) // frames * np.arange(frames), Counter(sent))


def heard(data, channels=1, format="cf32_le", sample_rate=20e6, **settings):
    """``data`` are complex ``[antennas, samples]``, or the values of a raw file."""
    if np.iscomplexobj(data):
        data, channels = values(data), len(data)
    with tempfile.TemporaryDirectory() as folder:
        data.tofile(path := Path(folder, "damaged"))
        recording = open_recording(path, format=format, channels=channels, sample_rate=sample_rate)
        frames = decode_wifi(recording, **settings)
    return Heard(Counter(frame.data for frame in frames), frames.notes)
