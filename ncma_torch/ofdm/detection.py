"""Finding frames in raw samples, by the repeats in their training."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ncma_torch._batch import Batch
from ncma_torch._constants import constant
from ncma_torch.kernels.clean.looking import dc_offset
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.windows import centre
from ncma_torch.kernels.search import search
from ncma_torch.kernels.search.confirming import Spans
from ncma_torch.kernels.verify.reference import ENOUGH
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.layout import FrameLayout, early_samples


@dataclass(frozen=True)
class Frames(Batch):
    """Frames that were found, in order.

    Attributes:
        common: the users' common frequency offset, in cycles per sample.
        present: bool ``[frames, users]``.
    """

    row: Tensor
    start: Tensor
    common: Tensor
    present: Tensor


def clean(samples: Tensor) -> Tensor:
    """``[rows, antennas, samples]`` with zeros for values that are not finite, and without DC."""
    return centre(samples, dc_offset(samples)[..., None])


def find_frames(samples: Tensor, offset: Tensor, layout: FrameLayout, users: int) -> Frames:
    """Search raw ``[rows, antennas, samples]``, whose DC is ``offset``. It has no gradient."""
    settings = search_settings(layout, users, samples.dtype, samples.device)
    count, *found = search(samples.detach(), offset.detach(), *settings)
    frames = slice(int(count))
    return Frames(*(values[frames].clone() for values in found))  # Views would keep all the room.


@constant
def search_settings(
    layout: FrameLayout, users: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, float | None, Cells, int, Spans]:
    """The last arguments of the operator ``search``."""
    size, prefix = layout.fft_size, layout.prefix
    blur = size // (layout.used[-1] - layout.used[0] + 1)  # Of one path, in samples on each side.
    spans = Spans(
        training=layout.training_length,
        length=layout.length,
        # On few subcarriers data can pass for training, though with far less evidence.
        shadow=layout.length - size if len(layout.used) < ENOUGH else 0,
        early=min(field.prefix for field in layout.training) // 2,
        reach=min(max(3 * prefix // 8, 2, blur), size // 8),
        span=max(prefix, blur),
        before=early_samples(layout),
        after=prefix - early_samples(layout),
    )
    template = _template(layout, dtype.to_real(), device)
    return *template, cells_of(layout, dtype, device), users, spans


def _template(
    layout: FrameLayout, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, float | None]:
    """Weights of the lagged products, and the deviation that noise then gives.

    Data symbols repeat their prefix, and a tone repeats everywhere. So the products where training
    repeats are set against a background of those whole symbols away, where it does not. That is the
    first row. Fields of different users get a row each, since their offsets may differ.
    """
    size, hop, period = layout.fft_size, layout.fft_size // 4, layout.fft_size + layout.prefix
    senders: list[tuple[bool, ...]] = []  # For each sample, who repeats it.
    for field in layout.training:
        repeated = [tuple(map(any, field.values))] * (field.prefix + (field.repeats - 1) * size)
        senders += [()] * field.gap + repeated + [()] * size
    phases = [[bool(users) for users in senders[i::period]] for i in range(period)]
    means = [sum(phase) / max(len(phase), 1) for phase in phases]
    weights = [bool(users) - means[i % period] for i, users in enumerate(senders)]
    gain = sum(weight for weight in weights if weight > 0)
    noise = 1 / math.sqrt(gain) if gain >= size / 2 else None
    if noise is None:  # The prefixes still tell the frequency.
        weights, senders, gain = [1.0] * layout.length, [(True,)] * layout.length, layout.length
    rows = [
        [abs(weight) * (users == group) for weight, users in zip(weights, senders, strict=True)]
        for group in sorted({(), *senders})
    ]
    blocks = [[sum(row[i : i + hop]) / gain for i in range(0, len(row), hop)] for row in rows]
    return torch.tensor(blocks, dtype=dtype, device=device), noise
