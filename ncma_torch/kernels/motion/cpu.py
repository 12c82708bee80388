"""Calls the C kernel for the test for motion."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.motion import reference


@native.or_twin(reference.motion, torch.complex64)
def motion(
    tones: Tensor,
    channel: Tensor,
    phase: Tensor,
    drift: Tensor,
    noise_var: Tensor,
    visits: Sequence[Tensor],
) -> tuple[Tensor, Tensor]:
    fits = drift.new_empty(*drift.shape, len(reference.Visits(*visits).powers))
    inputs = native.packed(tones, channel, phase, drift, noise_var, *visits)
    native.call("motion", 8 * tones.numel(), *inputs, fits)
    return reference.evidence(fits), fits
