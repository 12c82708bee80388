"""Training learned demappers, on Lightning."""

from ncma_torch.train.result import Training
from ncma_torch.train.running import train

__all__ = ["Training", "train"]
