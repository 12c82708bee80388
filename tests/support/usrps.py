"""Opening a mock USRP, and checking what it recorded."""

import numpy as np
import sigmf

from ncma_torch.experiments.radios.rigs import CellSettings, Station
from ncma_torch.hw import open_recording
from ncma_torch.hw.usrp import Usrp

SEND = "--frequency", 2.585e9, "--gain", 10, "--seconds", 0.5


def opened(name, gain=None):
    return Usrp(Station(radio=name).rig(CellSettings()), gain)


def check_times(path):
    """The recording is valid, and every sample lies at its true place in the stream."""
    sigmf.fromfile(path).validate()
    recording = open_recording(path)
    samples = recording.read().numpy()
    lost = np.zeros(recording.samples, np.int64)
    for index, count in recording.gaps:
        lost[index:] += count
    times = np.rint(samples.real * 65536).astype(int) - np.arange(recording.samples) - lost
    assert len(np.unique(times % 32768)) == 1
    stopped = "ncma:stopped" in recording.metadata["global"]  # Only that calls for a warning.
    assert ["its capture" in text for text in recording.warnings] == [True] * stopped
    assert (samples.imag == 0.25 * np.arange(recording.channels)[:, None]).all()
    return recording
