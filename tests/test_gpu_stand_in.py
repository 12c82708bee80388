"""The stand-in for a GPU sees what it should, and the kernels alone carry packets through it."""

import importlib.util

import pytest
import torch

from support import triton_runs
from support.stand_in import CPU, GPU, StandIn
from support.whole_chain import through_the_kernels


def cost_of(call):
    with StandIn() as stand_in:
        values, places = torch.ones(10, 10, device=GPU), torch.arange(2, device=GPU)
        return stand_in.measure(lambda: call(values, places))


@pytest.mark.parametrize(
    ("call", "launches", "waits", "size"),
    [
        (lambda x, _: x.T[2:].unsqueeze(0).expand(3, -1, -1), 0, 0, 0),
        (lambda x, _: torch.ones(5) + torch.ones(5, device=CPU), 0, 0, 0),
        (lambda x, _: x + x[:1].expand(10, 10).sin(), 2, 0, 2000),
        (lambda x, at: x[at], 1, 0, 176),
        (lambda x, _: float(x[0, 0]), 0, 1, 0),
        (lambda x, _: x.tolist(), 0, 1, 0),
        (lambda x, _: x.cpu().sin(), 1, 1, 400),
        (lambda x, _: torch.ones(3).to(x, non_blocking=True), 1, 0, 12),
        (lambda x, _: x.new_tensor([1, 2]), 1, 1, 8),
        (lambda x, _: x[[0, 1]], 2, 1, 192),
        (lambda x, at: x.__setitem__(at, 2.0), 2, 1, 44),
        (lambda x, _: x[x > 0], 2, 1, 1400),
        (lambda x, at: at.repeat_interleave(at), 2, 1, 48),
        (lambda x, _: x.detach().requires_grad_().exp().backward(x), 2, 0, 2000),
    ],
)
def test_counts(call, launches, waits, size):
    cost = cost_of(call)
    assert (cost.launches, cost.waits.total(), cost.bytes) == (launches, waits, size)


@pytest.mark.parametrize(
    "call",
    [
        lambda x, _: x + torch.ones(10),
        lambda x, at: torch.ones(10)[at],
        lambda x, _: x.numpy(),
        lambda x, at: at[None] @ at[:, None],
        lambda x, _: x.normal_(generator=torch.Generator()),
    ],
)
def test_it_refuses_what_cuda_does(call):
    with pytest.raises((RuntimeError, TypeError), match=r"GPU|CUDA|another device"):
        cost_of(call)


def test_it_notes_what_the_deterministic_mode_refuses():
    assert not cost_of(lambda x, at: (at.cumsum(0), x.median(), x.sort(0))).undetermined
    cost = cost_of(lambda x, at: (x.cumsum(0), x.nanmedian(0), x.put_(at, x[0, :2].clone())))
    assert cost.undetermined.total() == 3


@pytest.mark.skipif(not importlib.util.find_spec("triton"), reason="needs Triton")
@pytest.mark.slow
def test_from_transmit_to_packets_in_the_interpreter():
    with triton_runs.worker(interpret=True) as process:
        sent, received, kernels = process.submit(through_the_kernels).result()
    assert received == sent
    assert kernels >= {"radio", "detect", "verify", "estimate", "demap", "packets", "bridge"}
