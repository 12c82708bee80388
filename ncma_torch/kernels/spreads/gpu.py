"""Launches the Triton kernels for the spreads. An absent tensor's place is held by another."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.spreads import reference

_CELLS, _USERS = 128, 8


@gpu.or_twin(reference.spread_terms)
def spread_terms(
    channel: Tensor, noise_var: Tensor, doppler: Tensor | None, subcarriers: Tensor, fft_size: int
) -> Tensor:
    slots, users, antennas, used = channel.shape
    gpu.needs(channel.numel() > 0)
    out = noise_var.new_empty(4, slots, users)
    gpu.launch(
        "spreads.gpu_kernel.spread_terms",
        slots * users,
        *(gpu.rails(channel.contiguous()), noise_var.contiguous()),
        *(subcarriers if doppler is None else doppler.contiguous(), subcarriers, out),
        *(slots * users, users, antennas, used, fft_size, int(doppler is not None)),
        CELLS=_CELLS,
    )
    return out


@gpu.or_twin(reference.unexplained)
def unexplained(
    tones: Tensor,
    training: Tensor,
    channel: Tensor,
    variation: Tensor | None,
    phase: Tensor,
    frequency: Tensor,
    drift: Tensor | None,
    noise_var: Tensor,
    sent: Tensor,
    tables: Sequence[Tensor],
    wanted: Tensor | None = None,
) -> Tensor:
    (slots, users, antennas, used), cells = channel.shape, Cells(*tables)
    gpu.needs(slots > 0 and users <= _USERS)
    out = channel.new_empty(slots, dtype=torch.bool)
    phasors = tones, training, channel, sent if variation is None else variation, phase, sent
    reals = frequency, frequency if drift is None else drift, noise_var
    gpu.launch(
        "spreads.gpu_kernel.unexplained",
        slots,
        *(gpu.rails(values.contiguous()) for values in phasors),
        *(values.contiguous() for values in reals),
        *(cells.pilots, cells.subcarriers, cells.times, cells.repeats, cells.owner),
        *(out.view(torch.uint8), users, antennas, used, cells.training_symbols, *tones.shape[2:]),
        *(len(cells.repeats), cells.fft_size, int(variation is not None), int(drift is not None)),
        USERS=_USERS,
        CELLS=_CELLS,
        **gpu.all_registers(),
    )
    return out if wanted is None else out & wanted
