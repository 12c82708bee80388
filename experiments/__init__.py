"""Whole jobs as Python calls."""

import numpy  # noqa: F401  # Torch would swallow a Ctrl-C that came while it loaded NumPy.

from ncma_torch.experiments.access.running import simulate_access
from ncma_torch.experiments.counting.results import Point, Result
from ncma_torch.experiments.exporting.export import export_demapper
from ncma_torch.experiments.radios.experiment import capture_experiment, transmit_experiment
from ncma_torch.experiments.radios.on_air import capture, transmit_packets
from ncma_torch.experiments.recordings.dataset import SlotDataset
from ncma_torch.experiments.recordings.decoding import decode
from ncma_torch.experiments.recordings.evaluation import evaluate
from ncma_torch.experiments.recordings.synthesis import synthesize
from ncma_torch.experiments.settings.channels import load_channel
from ncma_torch.experiments.settings.demappers import load_demapper, save_demapper
from ncma_torch.experiments.settings.layouts import load_layout
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.experiments.sweeps.simulation import simulate
from ncma_torch.experiments.wifi import decode_wifi

__all__ = [
    "LabelledSlots",
    "Point",
    "Result",
    "SlotDataset",
    "capture",
    "capture_experiment",
    "decode",
    "decode_wifi",
    "evaluate",
    "export_demapper",
    "load_channel",
    "load_demapper",
    "load_layout",
    "save_demapper",
    "simulate",
    "simulate_access",
    "synthesize",
    "transmit_experiment",
    "transmit_packets",
]
