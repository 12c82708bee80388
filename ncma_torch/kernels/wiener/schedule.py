"""The order of the stages in the kernel that runs the Wiener filter's rounds."""

from itertools import product

import torch
from torch import Tensor

from ncma_torch._constants import constant
from ncma_torch.kernels.wiener.rounds import ROUNDS

STAGES = 14
BLEND, PHASE, POOL, PRIOR, CLEAR, ASSEMBLE, INVERT, PROJECT, SOLVE = range(9)
UNKNOWN, COVARIANCE, LEARN, MEASURE, PLACE = range(9, STAGES)
NOTES = 1728  # Floats that the stages leave for each other.
SPARE = 38  # Rows of scratch memory after a matrix.


@constant
def schedule_of(users: int, bands: int, sizes: tuple[int, ...], device: torch.device) -> Tensor:
    """A row for each round, user and band: its stages as bits, user, band, and all sizes."""
    rows = []
    for number, user, band in product(range(ROUNDS + 1), range(users), range(bands)):
        last = number == ROUNDS
        stages = [CLEAR, ASSEMBLE, INVERT, PROJECT, SOLVE, COVARIANCE if last else UNKNOWN]
        if band == 0:
            stages += [BLEND, PHASE] * (number > 0) + [POOL] * last + [PRIOR]
        if band == bands - 1 and not last:
            stages += [LEARN, MEASURE, PLACE] if user == users - 1 else [LEARN, MEASURE]
        rows.append((sum(1 << stage for stage in stages), user, band, users, bands, *sizes))
    return torch.tensor(rows, dtype=torch.int32, device=device)
