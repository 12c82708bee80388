"""The operators that a GPU uses for the estimate's steps differentiate as the CPU's torch does."""

import pytest
import torch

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
