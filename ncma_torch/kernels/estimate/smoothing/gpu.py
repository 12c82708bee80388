"""Launches the Triton kernels that smooth channels, and those of their gradient."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.estimate.filters import WIDEST, Filters
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.gpu import dense
from ncma_torch.kernels.registration import like


def renew_channel(
    channel: Tensor, score: Tensor, information: Tensor, cells: Cells, filters: Filters
) -> Tensor:
    return smooth((channel, score, information), cells, filters, 2)[0]


def smooth(
    inputs: tuple[Tensor, ...], cells: Cells, filters: Filters, rounds: int
) -> tuple[Tensor, Tensor]:
    """``renew_channel`` in any number of rounds, and the design of each user's filter."""
    (smoothed,), senders = like(inputs[0]), inputs[0].shape[:-2].numel()
    design = filters.shapes.new_empty(senders, WIDEST + 3)
    tensors = *_tables(cells, filters), filters.beyond, filters.outer, design, smoothed
    _launch("gpu_kernel.smooth", inputs, tensors, *_sizes(filters), rounds)
    return smoothed, design


def renew_channel_backward(
    grad: Tensor,
    channel: Tensor,
    score: Tensor,
    information: Tensor,
    cells: Cells,
    filters: Filters,
) -> list[Tensor]:
    """Back through the two rounds, through the filter's design, and through the weights."""
    inputs = channel.contiguous(), score.contiguous(), information.float().contiguous()
    once, design = smooth(inputs, cells, filters, 1)
    tables, sizes = (*_tables(cells, filters), design), _sizes(filters)
    to_second, to_first, to_design = like(channel, channel, design)
    for last, ends in (1, (once, grad, to_second)), (0, (inputs[0], to_second, to_first)):
        _launch("gpu_gradient.of_round", inputs, (*tables, *ends, to_design), *sizes, last)
    tensors = *tables, filters.beyond, to_first, to_design
    _launch("gpu_gradient.of_design", inputs, tensors, *sizes)
    found = like(*inputs)
    tensors = cells.subcarriers, once, to_first, to_second, to_design, *found
    _launch("gpu_gradient.of_inputs", inputs, tensors)
    return found


def _tables(cells: Cells, filters: Filters) -> tuple[Tensor, ...]:
    return cells.subcarriers, filters.middle, filters.bands, filters.padded_bases, filters.shapes


def _sizes(filters: Filters) -> tuple[int, ...]:
    return *filters.bands.shape, len(filters.shapes)


def _launch(
    name: str, inputs: tuple[Tensor, ...], tensors: tuple[Tensor, ...], *sizes: int
) -> None:
    """A program for each user of each frame."""
    shape = inputs[0].shape
    gpu.needs(all(values.shape == shape for values in inputs))
    gpu.launch(
        f"estimate.smoothing.{name}",
        shape[:-2].numel(),
        *map(dense, (*inputs, *tensors)),
        *(*shape[-2:], *sizes),
        num_warps=1 if torch.version.hip else 2,  # With more threads than WIDEST, all load a band.
        **gpu.all_registers(),
    )
