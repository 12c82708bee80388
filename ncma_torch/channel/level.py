"""A warning for a researcher's own channel whose mean power is not 1."""

import math
import warnings
import weakref
from collections.abc import Hashable

import numpy as np
import torch
from torch import Tensor, nn

from ncma_torch._checks import readable
from ncma_torch.channel.fading import Fading
from ncma_torch.channel.measured import MeasuredFading
from ncma_torch.ofdm.modulator import power

_FEWEST, _ENOUGH = 16, 4096  # Slots.
_SLACK, _LEAST_DEVIATION, _STANDARD_ERRORS = 0.1, 0.5, 5

# The powers of each channel's slots so far; None once it is judged. Kept in the channel itself,
# they would change the hash by which a sweep resumes.
_SEEN: weakref.WeakKeyDictionary[nn.Module, list[float] | None] = weakref.WeakKeyDictionary()


def watch_level(channel: nn.Module, h: Tensor, bins: Tensor | slice = slice(None)) -> None:
    """Warn once, when the slots drawn so far leave no doubt. ``bins`` are the signal's band."""
    if type(channel) in (Fading, MeasuredFading) or not isinstance(channel, Hashable):
        return
    if h.is_meta or torch.compiler.is_compiling() or (seen := _SEEN.get(channel, [])) is None:
        return
    band = h.detach() if h.shape[-1] == 1 else h.detach()[..., bins]
    if not readable(levels := power(band).flatten(1).mean(1).cpu()):
        return
    seen = seen + levels.tolist()
    _SEEN[channel] = seen if len(seen) < _ENOUGH else None
    if len(seen) < _FEWEST:
        return
    mean, deviation = float(np.mean(seen)), max(float(np.std(seen)), _LEAST_DEVIATION)
    if abs(mean - 1) > _SLACK + _STANDARD_ERRORS * deviation / len(seen) ** 0.5:
        _SEEN[channel] = None
        shift = 10 * math.log10(mean) if mean else -math.inf
        warnings.warn(
            f"the channel {type(channel).__name__} has a mean power of {mean:.3g}, not 1, so "
            f"each SNR is off by {shift:+.1f} dB; divide its gains by the root of that power",
            stacklevel=1,
        )
