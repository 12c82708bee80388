"""The plain twins, where Triton is missing and on devices that it does not serve."""

import functools
import sys
from unittest import mock

import pytest
import torch
from torch.utils._pytree import tree_leaves, tree_map_only

from ncma_torch.kernels import gpu
from support import gpu_cases
from support.triton_runs import on_gpu


def all_equal_their_twins(device="cpu"):
    for operator, *arguments in (calls := gpu_cases.calls()):
        found = on_gpu(operator, device, *arguments)
        expected = gpu_cases.module_of(operator).TWINS[operator](*arguments)
        torch.testing.assert_close(found, expected, check_device=False, rtol=1e-3, atol=1e-3)
    return len(calls)


def test_every_operator_with_a_gpu_kernel_has_its_proofs():
    names = torch._C._dispatch_get_registrations_for_dispatch_key("CUDA")
    ours = sorted(name.split("::")[1] for name in names if name.startswith("ncma_torch::"))
    assert ours == sorted(gpu_cases.operators()) == sorted(call[0] for call in gpu_cases.calls())


def test_without_triton(monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)
    monkeypatch.setattr(gpu, "has_triton", functools.cache(gpu.has_triton.__wrapped__))
    with pytest.warns(match="no GPU kernels") as caught:
        all_equal_their_twins("cuda" if torch.cuda.is_available() else "cpu")
    assert len(caught) == 1


@pytest.mark.parametrize("call", gpu_cases.calls(), ids=lambda call: call[0])
def test_twins_read_no_values_on_the_meta_device(call):
    operator, *arguments = call
    meta = tree_map_only(torch.Tensor, lambda value: value.to("meta"), arguments)
    twin = gpu_cases.module_of(operator).TWINS[operator]
    found, expected = (tree_leaves(twin(*given)) for given in (meta, arguments))
    assert all(value.is_meta for value in found)
    assert [(v.shape, v.dtype) for v in found] == [(v.shape, v.dtype) for v in expected]


@pytest.mark.parametrize("frames", [1, 5, 10**6, 10**12])
def test_scratch_memory_is_bounded(frames):
    programs, kept = gpu.share_out(frames, 4, 4000)
    assert kept == min(frames, 4 * programs) and kept * 4000 <= gpu.SCRATCH_BYTES


@pytest.fixture
def broken(monkeypatch):
    """Stands for every kernel, and fails as Triton does without a C compiler."""
    kernel = mock.MagicMock()
    kernel.__getitem__.return_value.side_effect = RuntimeError("Failed to find C compiler.")
    monkeypatch.setattr(gpu, "_kernel", lambda name: kernel)
    monkeypatch.setattr(gpu, "has_triton", lambda: True)
    monkeypatch.setattr(gpu, "failures", {})
    return kernel.__getitem__.return_value


def test_kernels_that_cannot_launch_warn_once_and_are_not_tried_again(broken):
    with pytest.warns(RuntimeWarning, match="needs a C compiler") as caught:
        all_equal_their_twins()
        operators = all_equal_their_twins()
    assert len(caught) == 1 and broken.call_count == len(gpu.failures) == operators


def test_running_out_of_memory_is_no_fault_of_the_kernel(broken):
    broken.side_effect = torch.cuda.OutOfMemoryError()
    with pytest.raises(torch.cuda.OutOfMemoryError):
        all_equal_their_twins()
    assert not gpu.failures


def test_plain_torch_can_be_chosen(broken, monkeypatch):
    monkeypatch.setenv("NCMA_KERNELS", "torch")
    all_equal_their_twins()
    assert not broken.called


def test_a_t4_is_served_and_an_older_gpu_is_told(broken, monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (7, 5))
    assert gpu.serves(torch.device("cuda"))
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (7, 0))
    with pytest.warns(RuntimeWarning, match="compute capability 7.5"):
        assert not gpu.serves(torch.device("cuda"))
