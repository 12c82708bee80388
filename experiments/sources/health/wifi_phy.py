"""What the checks need of Wi-Fi's frames: their usual length, and which of them pass."""

import math

import torch
from torch import Tensor

from ncma_torch.ofdm.modulator import rotation
from ncma_torch.receivers.wifi import LONGEST_FRAME, receive_wifi
from ncma_torch.receivers.wifi.detection import far_offset
from ncma_torch.receivers.wifi.receiver import attempt_frames, clean_samples
from ncma_torch.receivers.wifi.standard import OUTLINE

_SHORT = 2560


class WifiPhy:
    noun, layout, length = "frame", OUTLINE, _SHORT
    trial = LONGEST_FRAME, LONGEST_FRAME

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
        samples = clean_samples(samples).samples[0]
        if (shift := far_offset(samples) if far else 0.0) is None:
            return 0.0, 0.0
        if shift:
            times = torch.arange(samples.shape[1], dtype=torch.float64, device=samples.device)
            samples = samples * rotation((-shift * times % (2 * math.pi)).float())
        return len(attempt_frames(samples)[0]), shift / (2 * math.pi)
