"""BCJR without writes in place, for derivatives of any order. Metrics are as in ``reference``."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._checks import readable
from ncma_torch._torch_internals import is_func_tensor
from ncma_torch.kernels.bcjr.reference import KNOWN, UNREACHABLE, check_numbers
from ncma_torch.kernels.bits import parity


def bcjr(
    llr: Tensor, prior: Tensor, generators: list[int], exact: bool, extrinsic: bool
) -> tuple[Tensor, Tensor]:
    if readable(llr) and not is_func_tensor(prior):
        check_numbers(llr, prior)
    memory, steps = max(generators).bit_length() - 1, llr.shape[1] // len(generators)
    states, device = 1 << memory, llr.device
    taps = torch.tensor([states, *generators], device=device)
    labels = parity(torch.arange(2 * states, device=device) & taps[:, None])

    def merge(costs: Tensor, axis: int) -> Tensor:
        if not exact:
            return costs.amin(axis)
        least = costs.detach().amin(axis, keepdim=True)
        return least.squeeze(axis) - (least - costs).exp().sum(axis).log()

    inputs = pad(prior, (0, steps - prior.shape[1]))[..., None]
    values = torch.cat([inputs, llr.unflatten(1, (steps, len(generators)))], -1)
    values = _limited(values.to(torch.promote_types(llr.dtype, torch.float32)), KNOWN)[..., None]
    # What all branches pay alike cancels, so it is a constant, and there is no kink at 0.
    costs = (values * labels - values.detach().clamp(max=0)).unbind(2)
    cost = torch.stack(costs).sum(0).unbind(1)
    start = (torch.arange(states, device=device) > 0).to(values.dtype) * UNREACHABLE
    alpha, beta = [start.expand(len(llr), states)], [start.expand(len(llr), states)]
    for step in range(steps - 1):
        entering = (cost[step] + alpha[-1].repeat(1, 2)).unflatten(1, (states, 2))
        leaving = (cost[-1 - step] + beta[-1].repeat_interleave(2, 1)).unflatten(1, (2, states))
        for metrics, metric in (alpha, merge(entering, 2)), (beta, merge(leaving, 1)):
            metrics.append(metric - metric.detach().amin(1, keepdim=True))
    around = torch.stack(alpha, 1).repeat(1, 1, 2)
    around = around + torch.stack(beta[::-1], 1).repeat_interleave(2, 2)

    found = []
    for bit in range(len(labels) if extrinsic else 1):
        paths = around + sum(part for other, part in enumerate(costs) if other != bit or not bit)
        halves = paths[..., labels[bit].argsort(stable=True)].unflatten(2, (2, states))
        zero, one = merge(halves, 3).unbind(2)
        found.append(_limited(one - zero, min(KNOWN, torch.finfo(llr.dtype).max)).to(llr.dtype))
    coded = torch.stack(found, 2)[..., 1:].flatten(1)
    return found[0][:, : steps - memory].contiguous(), coded


def _limited(values: Tensor, top: float) -> Tensor:
    """Clamped, and without a derivative from ``top`` on."""
    return values.where(values.abs() < top, values.detach().clamp(-top, top))
