"""Wi-Fi's frames, as the checks and the search for a tuning see them."""

import math

import torch
from torch import Tensor

from ncma_torch.ofdm.modulator import rotation
from ncma_torch.receivers.wifi import LONGEST_FRAME, receive_wifi
from ncma_torch.receivers.wifi.detection import detect
from ncma_torch.receivers.wifi.receiver import attempt_frames, clean_samples
from ncma_torch.receivers.wifi.standard import OUTLINE

_SHORT = 2560
_PLACES = 128  # At which every frequency offset is tried.


class WifiPhy:
    noun, layout, length, trial = "frame", OUTLINE, _SHORT, 2 * LONGEST_FRAME

    def __init__(self, sample_rate: float) -> None:
        self.sample_rate = sample_rate

    def expect(self, length: int) -> None:
        """Frames differ in length, so the checks are told that of the latest ones."""
        self.length = max(length, _SHORT)

    def passed(self, samples: Tensor) -> Tensor:
        starts = [frame.start for frame in receive_wifi(samples)]
        return torch.tensor(starts, dtype=torch.int64, device=samples.device)

    def clarity(self, samples: Tensor, far: bool) -> tuple[float, float]:
        """Only frames whose FCS holds count."""
        samples, shift = clean_samples(samples).samples[0], 0.0
        if far:
            frequency = detect(samples, OUTLINE.fft_size // 2, _PLACES).frequency
            if not len(frequency):
                return 0.0, 0.0
            # A short training field looks like a long one at some offsets, but seldom the same.
            votes = ((frequency[:, None] - frequency).abs() < math.pi / OUTLINE.fft_size).sum(1)
            shift = float(frequency[votes.argmax()])
            times = torch.arange(samples.shape[1], dtype=torch.float64, device=samples.device)
            samples = samples * rotation((-shift * times % (2 * math.pi)).float())
        return len(attempt_frames(samples)[0]), shift / (2 * math.pi)
