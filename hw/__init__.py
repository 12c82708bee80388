"""IQ recordings: SigMF, WAV, GNU Radio, raw, NumPy and MATLAB files behind one reader."""

from ncma_torch.hw.opening import open_recording
from ncma_torch.hw.recording import Recording
from ncma_torch.hw.suggest import suggest_format

__all__ = ["Recording", "open_recording", "suggest_format"]
