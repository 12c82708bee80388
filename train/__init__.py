"""Training learned demappers, on Lightning."""

import numpy  # noqa: F401  # Torch would swallow a Ctrl-C that came while it loaded NumPy.

from ncma_torch.train.result import Training
from ncma_torch.train.running import train

__all__ = ["Training", "train"]
