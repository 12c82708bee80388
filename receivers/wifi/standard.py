"""The rates and the timing of an 802.11a frame.

Throughout the package a frame is a grid of rows by the 52 used subcarriers. Its rows are the two
long training symbols, the SIGNAL symbol and then the data symbols.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncma_torch.ofdm.layout import FrameLayout, TrainingField
from ncma_torch.ofdm.subcarriers import DATA, FFT_SIZE, LONG_TRAINING, PILOTS, PREFIX, USED

SYMBOL = PREFIX + FFT_SIZE
LONG_TRAINING_AT = 192  # Samples from the start of a frame to its first long training symbol.
TRAINING_ROWS = 2
HEADER_ROWS = 3
SERVICE_BITS = 16
TAIL_BITS = 6
LONGEST_FRAME = 109_680  # Samples in a frame of 4,095 bytes at 6 Mbit/s.

DATA_COLUMNS = tuple(USED.index(k) for k in DATA)
PILOT_COLUMNS = tuple(USED.index(k) for k in PILOTS)

# For cleaning, which must know the subcarriers that the short and the long training field fill.
# The pilots change sign at random, so to it they are data.
_TRAINING = tuple(k % 4 == 0 for k in USED), LONG_TRAINING
OUTLINE = FrameLayout(tuple(TrainingField((v,)) for v in _TRAINING), (((),),), 1, USED, ())


@dataclass(frozen=True)
class Rate:
    """A modulation and code rate, and the RATE field that names them, first bit lowest."""

    mbps: int
    field: int
    bits_per_subcarrier: int
    code_rate: str

    @property
    def bits_per_symbol(self) -> int:
        return 4 * self.mbps

    def symbols(self, length: Tensor) -> Tensor:
        """The number of data symbols in frames of ``length`` bytes."""
        return (SERVICE_BITS + 8 * length + TAIL_BITS - 1) // self.bits_per_symbol + 1


RATES = (
    Rate(6, 0b1011, 1, "1/2"),
    Rate(9, 0b1111, 1, "3/4"),
    Rate(12, 0b1010, 2, "1/2"),
    Rate(18, 0b1110, 2, "3/4"),
    Rate(24, 0b1001, 4, "1/2"),
    Rate(36, 0b1101, 4, "3/4"),
    Rate(48, 0b1000, 6, "2/3"),
    Rate(54, 0b1100, 6, "3/4"),
)


def frame_samples(mbps: int, length: int) -> int:
    """Of a whole frame of ``length`` bytes. Its training and its header take five symbols' time."""
    return SYMBOL * (5 - (SERVICE_BITS + 8 * length + TAIL_BITS) // -(4 * mbps))


def row_times(rows: int, device: torch.device) -> Tensor:
    """Samples from the first row to each row; the training symbols have no prefix between them."""
    return (SYMBOL * torch.arange(rows, device=device) - PREFIX).clamp(min=0)
