"""Layered min-sum in plain torch: batched, differentiable, and on any device."""

import torch
from torch import Tensor

from ncma_torch._checks import readable
from ncma_torch._constants import constant
from ncma_torch.kernels.viterbi.reference import nan_error

LIMIT = 1e30  # Of inputs and messages, so that their sums stay finite.


def ldpc(llr: Tensor, shifts: list[int], scales: list[float], iterations: int) -> Tensor:
    if (readable(llr) or (llr.is_cuda and not torch.compiler.is_compiling())) and llr.isnan().any():
        raise nan_error()
    layers = _layers(tuple(shifts), llr.shape[1], llr.shape[2], llr.device)
    total = llr.flatten(1).to(torch.promote_types(llr.dtype, torch.float32)).clamp(-LIMIT, LIMIT)
    messages = [total.new_zeros(len(llr), *places.shape) for places in layers]
    going = torch.ones(len(llr), 1, 1, dtype=torch.bool, device=llr.device)
    for _ in range(iterations):
        for row, (places, scale) in enumerate(zip(layers, scales, strict=True)):
            before = total[:, places]
            inputs = before - messages[row]
            messages[row] = torch.where(going, _messages(inputs, scale), messages[row])
            after = torch.where(going, inputs + messages[row], before)
            total = total.index_copy(1, places.flatten(), after.flatten(1))
        odd = torch.cat([(total < 0)[:, places].sum(1) % 2 for places in layers], 1)
        going = odd.any(1)[:, None, None]
        if readable(going) and not going.any():
            break
    extrinsic = torch.zeros_like(total)
    for places, message in zip(layers, messages, strict=True):
        extrinsic = extrinsic.index_add(1, places.flatten(), message.flatten(1))
    most = torch.finfo(llr.dtype).max
    return extrinsic.clamp(-most, most).to(llr.dtype).view(llr.shape)


def _messages(inputs: Tensor, scale: float) -> Tensor:
    """For each of ``[frames, bits, checks]``, the others' least size with their signs' product."""
    signs = 1 - 2 * (inputs < 0).to(inputs.dtype)
    sizes = inputs * signs
    least, place = sizes.min(1, keepdim=True)
    own = torch.arange(inputs.shape[1], device=inputs.device)[:, None] == place
    second = sizes.masked_fill(own, torch.inf).min(1, keepdim=True).values
    size = (scale * torch.where(own, second, least)).clamp(max=LIMIT)
    return size * signs * signs.prod(1, keepdim=True)


@constant
def _layers(shifts: tuple[int, ...], columns: int, z: int, device: torch.device) -> list[Tensor]:
    """For each row, the places ``[bits, z]`` of its checks' bits in a flattened frame."""
    checks = torch.arange(z, device=device)
    rows = [shifts[first : first + columns] for first in range(0, len(shifts), columns)]
    return [
        torch.stack([c * z + (checks + shift) % z for c, shift in enumerate(row) if shift >= 0])
        for row in rows
    ]
