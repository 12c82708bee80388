"""BCJR and its gradient in plain torch, for any feed-forward code on any device.

Metrics are costs: a branch pays only for the LLRs that it contradicts, so huge ones cost no
precision. A state is the last ``memory`` inputs, the newest in its highest bit. Branch
``input * states + state`` leads to state ``branch // 2``.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.errors import InputError
from ncma_torch.kernels.bits import may_read, nan_error, parity

KNOWN = 1e30  # An LLR of this size is a known bit. No result is larger.
UNREACHABLE = 1e35
_BRANCHES_AT_ONCE = 1 << 22


def check_numbers(llr: Tensor, prior: Tensor) -> None:
    if may_read(llr):
        raise_on_nan(torch.stack([llr.isnan().any(), prior.isnan().any()]))


def raise_on_nan(flags: Tensor) -> None:
    """``flags`` says whether ``llr`` holds NaN, and whether ``prior`` does. It is read once."""
    in_llr, in_prior = flags.tolist()
    if in_llr:
        raise nan_error() from None
    if in_prior:
        raise InputError("prior holds NaN; use 0 where nothing is known") from None


def new_outputs(llr: Tensor, generators: list[int], extrinsic: bool) -> tuple[Tensor, Tensor]:
    frames, length = llr.shape
    bits = length // len(generators) - (max(generators).bit_length() - 1)
    return llr.new_empty(frames, bits), llr.new_empty(frames, length if extrinsic else 0)


def parts(frames: int, most: int) -> Iterator[slice]:
    most = max(1, most)
    return (slice(first, first + most) for first in range(0, frames, most))


def write(target: Tensor, values: Tensor) -> None:
    """Copy the first columns, and keep LLRs finite in half precision."""
    values, top = values[:, : target.shape[1]], torch.finfo(target.dtype).max
    target.copy_(values if target.dtype == values.dtype else values.clamp(-top, top))


def bcjr(
    llr: Tensor, prior: Tensor, generators: list[int], exact: bool, extrinsic: bool
) -> tuple[Tensor, Tensor]:
    check_numbers(llr, prior)
    outputs = new_outputs(llr, generators, extrinsic)
    for part in _parts(llr, generators):
        trellis = _Trellis(llr[part], prior[part], generators, exact)
        found = torch.zeros_like(trellis.llr)
        for bit in range(len(trellis.labels) if extrinsic else 1):
            found[..., bit] = trellis.decide(trellis.halves(bit)).clamp(-KNOWN, KNOWN)
        write(outputs[0][part], found[..., 0])
        write(outputs[1][part], found[..., 1:].flatten(1))
    return outputs


def bcjr_backward(
    to_posterior: Tensor,
    to_extrinsic: Tensor,
    llr: Tensor,
    prior: Tensor,
    generators: list[int],
    exact: bool,
) -> tuple[Tensor, Tensor]:
    check_numbers(llr, prior)
    to_llr, to_prior = llr.new_empty(llr.shape), prior.new_empty(prior.shape)
    for part in _parts(llr, generators):
        trellis = _Trellis(llr[part], prior[part], generators, exact)
        outer = trellis.by_step(to_posterior[part], to_extrinsic[part])
        found = trellis.gradient(outer if to_extrinsic.shape[1] else outer[..., :1])
        write(to_prior[part], found[..., 0])
        write(to_llr[part], found[..., 1:].flatten(1))
    return to_llr, to_prior


def _parts(llr: Tensor, generators: list[int]) -> Iterator[slice]:
    branches = llr.shape[1] // len(generators) << max(generators).bit_length()
    return parts(len(llr), _BRANCHES_AT_ONCE // branches)


class _Trellis:
    """The metrics of some frames. Bit 0 of a step is its input, and the coded bits follow."""

    def __init__(self, llr: Tensor, prior: Tensor, generators: list[int], exact: bool) -> None:
        self.exact, self.dtype = exact, torch.promote_types(llr.dtype, torch.float32)
        self.steps, self.states = (
            llr.shape[1] // len(generators),
            1 << max(generators).bit_length() - 1,
        )
        taps = indices((self.states, *generators), llr.device)
        self.labels = parity(
            torch.arange(2 * self.states, device=llr.device) & taps[:, None]
        ).bool()
        self.llr = self.by_step(prior, llr).clamp(-KNOWN, KNOWN)
        self.cost = self._costs(None)

        self.alpha = self.cost.new_full((len(llr), self.steps + 1, self.states), UNREACHABLE)
        self.alpha[..., 0] = 0
        self.beta = self.alpha.clone()
        for step, back in zip(range(self.steps), reversed(range(self.steps)), strict=True):
            metric = self._merge(self._entering(step), -1)
            self.alpha[:, step + 1] = metric - metric.amin(1, keepdim=True)
            metric = self._merge(self._leaving(back), -2)
            self.beta[:, back] = metric - metric.amin(1, keepdim=True)
        self.around = self.alpha[:, :-1].repeat(1, 1, 2) + self.beta[:, 1:].repeat_interleave(2, -1)

    def by_step(self, inputs: Tensor, coded: Tensor) -> Tensor:
        """``[frames, steps, bits of a step]``, with zeros for what is missing."""
        values = coded.new_zeros(len(coded), self.steps, len(self.labels), dtype=self.dtype)
        values[:, : inputs.shape[1], 0] = inputs
        if coded.shape[1]:
            values[..., 1:] = coded.unflatten(1, (self.steps, -1))
        return values

    def halves(self, bit: int) -> Tensor:
        """``[frames, steps, 2, states]``: the paths on which a bit is 0, and on which it is 1."""
        paths = self.around + (self._costs(bit) if bit else self.cost)
        return paths[..., self._order(bit)].unflatten(-1, (2, -1))

    def decide(self, halves: Tensor) -> Tensor:
        zero, one = self._merge(halves, -1).unbind(-1)
        return one - zero

    def gradient(self, outer: Tensor) -> Tensor:
        """From the gradients of the results to those of the LLRs, both as from :meth:`by_step`."""
        to_paths, own = torch.zeros_like(self.cost), torch.zeros_like(self.llr)
        for bit in range(outer.shape[-1]):
            halves = self.halves(bit)
            weight = outer[..., bit] * (self.decide(halves).abs() < KNOWN)
            shares = self._shares(halves, -1) * torch.stack([-weight, weight], -1)[..., None]
            to_paths.index_add_(-1, self._order(bit), shares.flatten(-2))
            if bit:
                own[..., bit] = weight

        to_cost = to_paths.clone()
        to_alpha = to_beta = torch.zeros_like(self.alpha[:, 0])
        for step, back in zip(range(self.steps), reversed(range(self.steps)), strict=True):
            flow = (self._shares(self._entering(back), -1) * to_alpha[..., None]).flatten(1)
            to_cost[:, back] += flow
            to_alpha = (flow + to_paths[:, back]).unflatten(1, (2, -1)).sum(-2)
            flow = (self._shares(self._leaving(step), -2) * to_beta[:, None]).flatten(1)
            to_cost[:, step] += flow
            to_beta = (flow + to_paths[:, step]).unflatten(1, (-1, 2)).sum(-1)
        # to_cost sums to zero in each step, so an LLR acts as if only a 1 paid it.
        ones = torch.stack([to_cost.where(label, 0).sum(-1) for label in self.labels], -1)
        return (ones - own) * (self.llr.abs() < KNOWN)

    def _costs(self, without: int | None) -> Tensor:
        total = self.llr.new_zeros(*self.llr.shape[:2], 2 * self.states)
        for bit, label in enumerate(self.labels):
            if bit != without:
                value = self.llr[..., bit, None]
                total += torch.where(label, value, -value).relu()
        return total

    def _order(self, bit: int) -> Tensor:
        return self.labels[bit].byte().argsort(stable=True)

    def _entering(self, step: int) -> Tensor:
        paths = self.cost[:, step].unflatten(1, (2, -1)) + self.alpha[:, step, None]
        return paths.view(len(paths), -1, 2)

    def _leaving(self, step: int) -> Tensor:
        paths = self.cost[:, step].unflatten(1, (-1, 2)) + self.beta[:, step + 1, :, None]
        return paths.view(len(paths), 2, -1)

    def _merge(self, costs: Tensor, axis: int) -> Tensor:
        if costs.shape[axis] == 2:
            one, other = costs.unbind(axis)
            return -torch.logaddexp(-one, -other) if self.exact else torch.minimum(one, other)
        return -(-costs).logsumexp(axis) if self.exact else costs.amin(axis)

    def _shares(self, costs: Tensor, axis: int) -> Tensor:
        """The derivative of :meth:`_merge`. Ties share equally."""
        gap = costs.amin(axis, keepdim=True) - costs
        weight = gap.exp() if self.exact else (gap == 0).to(gap.dtype)
        return weight / weight.sum(axis, keepdim=True)
