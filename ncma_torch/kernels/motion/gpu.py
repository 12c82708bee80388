"""Launches the Triton test for motion."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.motion import reference


@gpu.or_twin(reference.motion)
def motion(*arguments: Any) -> tuple[Tensor, Tensor]:
    *known, tables = arguments
    tones, channel, phase, drift, _ = known
    visits, (frames, antennas, symbols, pilots) = reference.Visits(*tables), tones.shape
    spreads, terms = visits.powers.shape
    # The largest tile does not fit an AMD GPU's scalar registers.
    gpu.needs(antennas <= (4 if torch.version.hip and terms > 4 else 8))
    evidence, fits = drift.new_empty(frames), drift.new_empty(*drift.shape, spreads)
    if not frames:
        return evidence, fits
    users, few = drift.shape[1], terms <= 4
    inputs = (tensor.contiguous() for tensor in (*known, *visits[:5]))
    sums = drift.new_empty(frames, users, terms + 2)
    tile = 4 if few else gpu.tile(terms, 32)
    gpu.launch(
        "motion.gpu_kernel.project",
        frames * users,
        *(gpu.rails(tensor) if tensor.is_complex() else tensor for tensor in inputs),
        *(sums, users, antennas, symbols, phase.shape[-1], pilots),
        *(channel.shape[-1], visits.sent.shape[-1], terms),
        TERMS=tile,
        ANTENNAS=gpu.tile(antennas, 2),
        PILOTS=4 if few else 1,
        num_warps=4 if few and antennas <= 2 else 8,
        **gpu.all_registers(),
    )
    gpu.launch(
        "motion.gpu_kernel.weigh",
        frames,
        *(sums, *visits[5:], evidence, fits, users, antennas, terms, spreads),
        TERMS=tile,
        SPREADS=gpu.tile(spreads, 32),
        **gpu.all_registers(),
    )
    return evidence, fits
