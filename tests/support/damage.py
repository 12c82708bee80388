"""A clean recording to damage with NumPy, and what ``decode`` makes of the damaged copy."""

import functools
import re
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ncma_torch.experiments import decode, synthesize
from ncma_torch.hw import open_recording

GAP = 300


@dataclass(frozen=True)
class Clean:
    samples: np.ndarray  # [antennas, samples], read-only
    starts: np.ndarray
    packets: Counter


@dataclass(frozen=True)
class Heard:
    packets: Counter
    notes: list

    @property
    def text(self):
        return " ".join(self.notes)

    @property
    def sample(self):
        """The first sample that a note names."""
        return int(re.search(r"sample (\d[\d,]*)", self.text)[1].replace(",", ""))


@functools.cache
def clean(slots=40, snr=15, **settings):
    """SR-NCMA at two antennas, on `multipath`, with 300 idle samples between the slots."""
    settings = {"channel": "multipath", "impairments": "typical", "gap": GAP} | settings
    with tempfile.TemporaryDirectory() as folder:
        made = synthesize([], Path(folder, "a"), slots=slots, snr=f"all={snr}", **settings)
        samples, starts = open_recording(made.recording).read().numpy(), []
        samples.flags.writeable = False
        heard = hear(made.recording, lambda slots, _: starts.extend(slots.start.tolist()))
    return Clean(samples, np.array(starts), heard.packets)


def hear(recording, listener=None, **settings):
    packets = Counter()

    def add(slots, found):
        packets.update(bytes(row) for row in found.payload[found.valid].numpy())
        if listener:
            listener(slots, found)

    notes = decode(recording, on_slots=add, **settings).notes
    return Heard(packets, notes)


def values(samples):
    """The floats of a raw file with interleaved antennas."""
    return np.ascontiguousarray(samples.T, np.complex64).view(np.float32).ravel()


def heard(data, channels=2, format="cf32_le", **settings):
    """``data`` are complex ``[antennas, samples]``, or the values of a raw file."""
    if np.iscomplexobj(data):
        data, channels = values(data), len(data)
    with tempfile.TemporaryDirectory() as folder:
        data.tofile(path := Path(folder, "damaged"))
        raw = {"format": format, "channels": channels, "sample_rate": 5e6}
        return hear(path, **raw | settings)
