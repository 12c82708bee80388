"""The operators of the estimate's steps, and their derivatives, agree with plain torch."""

from unittest import mock

import pytest
import torch
from torch.utils._pytree import tree_leaves

from ncma_torch.kernels import native
from ncma_torch.kernels.estimate.filters import Filters
from support.gpu_cases import estimate


@pytest.mark.parametrize("name", ["find_frequency", "smooth_phase", "renew_channel"])
@pytest.mark.parametrize("twice", [False, True])
def test_derivatives_equal_those_of_the_twin(name, twice):
    inputs = estimate.steps("usual")[name][:-2]
    inputs = [value.to(torch.promote_types(value.dtype, torch.float64)) for value in inputs]
    cells, filters = estimate.tables("usual", torch.complex128)

    def derivatives(function):
        leaves = [value.clone().requires_grad_() for value in inputs]
        loss = (function(*leaves, cells, filters) + 1).abs().sum()
        if twice:
            loss = torch.autograd.grad(loss, leaves[0], create_graph=True)[0].abs().sum()
        return torch.autograd.grad(loss, leaves)

    found = derivatives(getattr(torch.ops.ncma_torch, name))
    assert all(gradient.any() for gradient in found)
    torch.testing.assert_close(found, derivatives(estimate.TWINS[name]))


def test_autocast_leaves_the_twin_of_the_estimate_alone():
    twin, given = estimate.TWINS["estimate"], estimate.frames("long")
    with torch.autocast("cpu"):
        found = twin(*given)
    torch.testing.assert_close(found, twin(*given), rtol=0, atol=0)


def natively(name, *arguments):
    with mock.patch.object(native, "call", wraps=native.call) as call:
        found = getattr(torch.ops.ncma_torch, name)(*arguments)
    assert call.call_count == 1
    pairs = zip(*map(tree_leaves, (found, estimate.TWINS[name](*arguments))), strict=True)
    for place, (ours, twin) in enumerate(pairs):
        assert (ours - twin).norm() <= 1e-3 * twin.norm() + estimate._ROUNDING.get((name, place), 0)


@pytest.mark.parametrize("layout", ["usual", "two bands, drifting"])
def test_the_native_steps_and_their_gradients(native_backend, layout):
    for name, given in estimate.steps(layout, **estimate.KINDS[layout]).items():
        if name.startswith(("find_frequency", "smooth_phase", "renew_channel")):
            natively(name, *given)
            place = name.endswith("backward")
            natively(name, *given[:place], 0 * given[place], *given[place + 1 :])


def test_the_native_channel_with_a_weak_path_at_the_far_end(native_backend):
    grad, _, score, information, *tables = estimate.steps("usual")["renew_channel_backward"]
    far = Filters(*tables[1]).middle.square() * torch.tensor([0.3, 0]).view(1, 2, 1, 1)
    given = (1 + far).expand_as(score), 30 * score, 1e3 * information, *tables
    natively("renew_channel", *given)
    natively("renew_channel_backward", grad, *given)
