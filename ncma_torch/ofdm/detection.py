"""Where frames may begin: a cheap search for the repeats in their training."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from ncma_torch._batch import Batch
from ncma_torch._constants import constant
from ncma_torch.kernels.detect import detect
from ncma_torch.kernels.frames.windows import centre
from ncma_torch.ofdm.layout import FrameLayout

_THRESHOLD = 1.5  # In standard deviations of noise. It is low, since candidates are verified.
_RIVALS = 2.5  # A peak this close to the highest nearby may be the true one.
_STRONG = 4.0  # A peak this high is a frame, if perhaps whole subcarriers off.
_DC_PROBES, _DC_SAMPLES = 33, 256
_LEAD = 4  # Blocks before the first sample, for a frame at the very start.


@dataclass(frozen=True)
class Candidates(Batch):
    """Places where a frame may begin, in order.

    Attributes:
        start: right to within a fraction of a symbol, until it is verified.
        common: the users' common frequency offset, in cycles per sample.
        leading: false if a clearly better place is near.
        strong: true if noise cannot explain it.
    """

    row: Tensor
    start: Tensor
    common: Tensor
    leading: Tensor
    strong: Tensor


def dc_offset(samples: Tensor) -> Tensor:
    """The DC ``[rows, antennas]`` of ``[rows, antennas, samples]``: a median of short means."""
    rails = torch.view_as_real(samples.resolve_conj())
    size = min(_DC_SAMPLES, samples.shape[-1])
    step = max(size, samples.shape[-1] // _DC_PROBES)
    offset = rails.unfold(-2, size, step).mean(-1).nanmedian(-2).values
    return torch.view_as_complex(offset.nan_to_num(0, 0, 0))


def clean(samples: Tensor) -> Tensor:
    """``[rows, antennas, samples]`` with zeros for values that are not finite, and without DC."""
    return centre(samples, dc_offset(samples)[..., None])


def find_candidates(samples: Tensor, offset: Tensor, layout: FrameLayout) -> Candidates:
    """Search raw ``[rows, antennas, samples]``, whose DC is ``offset``."""
    size, hop = layout.fft_size, layout.fft_size // 4
    weights, noise = _template(layout, samples.dtype.to_real(), samples.device)
    level, similarity = detect(samples, offset, weights, size, _LEAD)

    if noise is None:  # Nothing repeats, so every place is a candidate.
        chosen = torch.zeros_like(similarity, dtype=torch.bool)
        chosen[:, ::2] = True
        leading, noise = chosen, -1.0
    else:
        noise /= math.sqrt(samples.shape[1])
        highest = _running_max(level, layout.training_length // hop)
        chosen = (level == _running_max(level, 4)) & (level > _THRESHOLD * noise)
        leading = level >= highest - _RIVALS * noise
    row, block = chosen.nonzero().unbind(1)
    common = similarity[row, block].angle() / (2 * math.pi * size)
    strong = level[row, block] > _STRONG * noise
    return Candidates(row, (block - _LEAD) * hop, common, leading[row, block], strong)


def _running_max(values: Tensor, reach: int) -> Tensor:
    """The greatest of non-negative values within ``reach`` places along the last axis."""
    values, width = functional.pad(values, (reach, reach)), 1
    while width < 2 * reach + 1:
        shift = min(width, 2 * reach + 1 - width)
        values, width = torch.maximum(values[..., shift:], values[..., :-shift]), width + shift
    return values


@constant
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
