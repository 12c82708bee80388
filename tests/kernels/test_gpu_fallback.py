"""The plain twins, where Triton is missing and on devices that it does not serve."""

import sys
from unittest import mock

import pytest
import torch
from torch.utils._pytree import tree_leaves

from ncma_torch.kernels import gpu
from support import triton_cases as cases


def test_without_triton():
    cases.without_triton("cuda" if torch.cuda.is_available() else "cpu")


@pytest.mark.parametrize("call", list(cases.each_operator()), ids=lambda call: call[0])
def test_twins_read_no_values_on_the_meta_device(call):
    operator, *arguments = call
    meta = [value.to("meta") if isinstance(value, torch.Tensor) else value for value in arguments]
    found, expected = (tree_leaves(cases.TWINS[operator](*given)) for given in (meta, arguments))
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
    module = mock.Mock(decode=kernel, demap=kernel, gradient=kernel)
    for folder in "viterbi", "bcjr", "demap", "ldpc":
        for name in "gpu_kernel", "gpu_gradient":
            monkeypatch.setitem(sys.modules, f"ncma_torch.kernels.{folder}.{name}", module)
    monkeypatch.setattr(gpu, "has_triton", lambda: True)
    monkeypatch.setattr(gpu, "failures", {})
    return kernel.__getitem__.return_value


def all_equal_their_twins():
    for operator, *arguments in (calls := list(cases.each_operator())):
        found = cases.on_gpu(operator, "cpu", *arguments)
        torch.testing.assert_close(found, cases.TWINS[operator](*arguments))
    return len(calls)


def test_kernels_that_cannot_launch_warn_once_and_are_not_tried_again(broken):
    with pytest.warns(RuntimeWarning, match="Failed to find C compiler") as caught:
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
