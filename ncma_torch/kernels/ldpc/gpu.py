"""Launches the Triton LDPC decoder, for any quasi-cyclic code."""

import functools
import itertools
from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.bits import refuse_nan
from ncma_torch.kernels.ldpc import placed, reference

_CHECKS = 64


@gpu.or_twin(reference.ldpc)
def ldpc(llr: Tensor, shifts: list[int], *rules: Any) -> Tensor:
    frames, columns, z = llr.shape
    if not frames:
        return llr.new_empty(llr.shape)
    given = llr.float().contiguous()
    extrinsic = torch.empty_like(given)
    _launch("gpu_kernel", (given, extrinsic), frames, 1, columns * z, 0, z, shifts, *rules)
    refuse_nan(given)
    most = torch.finfo(llr.dtype).max
    return extrinsic.clamp_(-most, most).to(llr.dtype)


@gpu.or_twin(placed.ldpc_bits)
def ldpc_bits(llr: Tensor, places: Tensor, wanted: Tensor, k: int, *settings: Any) -> Tensor:
    bits = llr.new_zeros(*wanted.shape, k, dtype=torch.uint8)
    return _fill(bits, 0.0, llr, places, wanted, k, *settings)


@gpu.or_twin(placed.ldpc_extrinsic)
def ldpc_extrinsic(llr: Tensor, *arguments: Any) -> Tensor:
    top = min(reference.LIMIT, torch.finfo(llr.dtype).max)
    return _fill(llr.new_zeros(llr.shape), top, llr, *arguments)


def _fill(
    out: Tensor, top: float, llr: Tensor, places: Tensor, wanted: Tensor, k: int, *settings: Any
) -> Tensor:
    if wanted.shape != (len(llr), len(places)):
        raise ValueError(f"wanted must be {[len(llr), len(places)]}, got {list(wanted.shape)}")
    if wanted.numel():
        sizes = llr.shape[1], *llr.stride(), *wanted.stride(), len(places), k
        own, bits = (llr, places.contiguous(), wanted, out, *sizes), places.shape[1]
        _launch("gpu_placed", own, len(llr), len(places), bits, bits, *settings, TOP=top)
    return out


def _launch(
    module: str,
    own: tuple[Any, ...],
    slots: int,
    words: int,
    bits: int,
    totals: int,
    z: int,
    shifts: list[int],
    scale: float,
    iterations: int,
    retries: int,
    promising: float,
    **constants: float,
) -> None:
    """A program takes one of a slot's ``words``. Its scratch holds ``totals``, then messages."""
    bounds, edges, messages = _graph(tuple(shifts), bits // z, z)
    room, device = totals + messages, own[0].device
    programs = words * gpu.share_out(slots, 1, 4 * room * words)[0]
    gpu.launch(
        f"ldpc.{module}.decode",
        programs,
        *(*own, own[0].new_empty(programs, room, dtype=torch.float32)),
        *(gpu.on_device(bounds, device), gpu.on_device(edges, device)),
        *(slots, bits, z, len(bounds) - 1, room),
        *(float(scale), iterations, retries, float(promising)),
        CHECKS=_CHECKS,
        num_warps=1,
        **constants,
        **gpu.all_registers(),
    )


@functools.lru_cache(maxsize=32)
def _graph(
    shifts: tuple[int, ...], columns: int, z: int
) -> tuple[tuple[int, ...], tuple[int, ...], int]:
    """The kernel's ``bounds`` and ``edges``, and the room for all messages and one layer more."""
    rows = [
        [(c * z, shift % z) for c, shift in enumerate(shifts[at : at + columns]) if shift >= 0]
        for at in range(0, len(shifts), columns)
    ]
    bounds = tuple(itertools.accumulate(map(len, rows), initial=0))
    edges = tuple(number for row in rows for edge in row for number in edge)
    return bounds, edges, (bounds[-1] + max(map(len, rows))) * z
