"""Layered min-sum in plain torch: batched, differentiable, and on any device."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ncma_torch._checks import readable
from ncma_torch._constants import traced_constant
from ncma_torch.kernels.bits import refuse_nan

LIMIT = 1e30  # Of inputs and messages, so that their sums stay finite.
HOPELESS = 3  # Iterations for a frame that cannot decode, whose messages settle at once.
SUREST = 0.999999


def ldpc(
    llr: Tensor, shifts: list[int], scale: float, iterations: int, retries: int, promising: float
) -> Tensor:
    if readable(llr) or llr.is_cuda:
        refuse_nan(llr)
    layers = _layers(tuple(shifts), llr.shape[1], llr.shape[2], llr.device)
    total = llr.flatten(1).to(torch.promote_types(llr.dtype, torch.float32)).clamp(-LIMIT, LIMIT)
    going = torch.ones(len(llr), 1, dtype=torch.bool, device=llr.device)
    extrinsic, going = _iterate(
        total, layers, partial(_min_sum, scale), going * iterations, iterations
    )
    if retries and (not readable(going) or going.any()):
        hopeful = (total / 2).tanh().square().sum(1, keepdim=True) >= promising
        allowed = going * torch.where(hopeful, retries, HOPELESS)
        again, _ = _iterate(total, layers, _sum_product, allowed, max(retries, HOPELESS))
        extrinsic = torch.where(going, again, extrinsic)
    most = torch.finfo(llr.dtype).max
    return extrinsic.clamp(-most, most).to(llr.dtype).view(llr.shape)


def _iterate(
    total: Tensor,
    layers: list[Tensor],
    rule: Callable[[Tensor], Tensor],
    allowed: Tensor,
    most: int,
) -> tuple[Tensor, Tensor]:
    """The extrinsic LLRs after each frame's ``allowed`` iterations, and whether a check fails."""
    messages = [total.new_zeros(len(total), *places.shape) for places in layers]
    unsolved = torch.ones_like(allowed, dtype=torch.bool)
    for done in range(most):
        going = (unsolved & (allowed > done))[..., None]
        if readable(going) and not going.any():
            break
        for row, places in enumerate(layers):
            before = total[:, places]
            inputs = before - messages[row]
            messages[row] = torch.where(going, rule(inputs), messages[row])
            after = torch.where(going, inputs + messages[row], before)
            total = total.index_copy(1, places.flatten(), after.flatten(1))
        odd = torch.cat([(total < 0)[:, places].sum(1) % 2 for places in layers], 1)
        unsolved = odd.any(1, keepdim=True)
    extrinsic = torch.zeros_like(total)
    for places, message in zip(layers, messages, strict=True):
        extrinsic = extrinsic.index_add(1, places.flatten(), message.flatten(1))
    return extrinsic, unsolved


def _sum_product(inputs: Tensor) -> Tensor:
    """``2 artanh`` of the product of the others' ``tanh(input / 2)``."""
    bits = (inputs / 2).tanh().unbind(1)
    earlier, later = [torch.full_like(bits[0], SUREST)], [torch.ones_like(bits[0])]
    for first, last in zip(bits[:-1], bits[:0:-1], strict=True):
        earlier.append(earlier[-1] * first)
        later.append(later[-1] * last)
    return 2 * (torch.stack(earlier, 1) * torch.stack(later[::-1], 1)).atanh()


def _min_sum(scale: float, inputs: Tensor) -> Tensor:
    """For each of ``[frames, bits, checks]``, the others' least size with their signs' product."""
    signs = 1 - 2 * (inputs < 0).to(inputs.dtype)
    sizes = inputs * signs
    least, place = sizes.min(1, keepdim=True)
    own = torch.arange(inputs.shape[1], device=inputs.device)[:, None] == place
    second = sizes.masked_fill(own, torch.inf).min(1, keepdim=True).values
    size = (scale * torch.where(own, second, least)).clamp(max=LIMIT)
    return size * signs * signs.prod(1, keepdim=True)


@traced_constant
def _layers(shifts: tuple[int, ...], columns: int, z: int, device: torch.device) -> list[Tensor]:
    """For each row, the places ``[bits, z]`` of its checks' bits in a flattened frame."""
    checks = torch.arange(z, device=device)
    rows = [shifts[first : first + columns] for first in range(0, len(shifts), columns)]
    return [
        torch.stack([c * z + (checks + shift) % z for c, shift in enumerate(row) if shift >= 0])
        for row in rows
    ]
