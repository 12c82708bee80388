"""Running what operators have registered for GPUs: on ``"cuda"``, or interpreted on ``"cpu"``."""

import contextlib
import functools
import gc
import os
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest import SkipTest, TestCase, mock

import torch
from torch.utils._pytree import tree_map_only

from ncma_torch.kernels import gpu
from support import gpu_cases

on_import = set()
raises = TestCase().assertRaisesRegex


def worker(interpret):
    """A process of its own, since Triton reads ``TRITON_INTERPRET`` when it is imported."""
    return ProcessPoolExecutor(1, get_context("spawn"), _prepare, (interpret,))


def _prepare(interpret):
    gpu_cases.modules()
    on_import.update(sys.modules)
    os.environ["TRITON_INTERPRET"] = str(int(interpret))
    hasten_interpreter()
    torch.set_num_threads(1)
    gc.freeze()  # Collections need not walk through all of torch.
    warnings.filterwarnings("ignore", category=RuntimeWarning, module="triton|numpy")


@functools.cache
def hasten_interpreter():
    """Triton patches its language anew for each call in a kernel, which takes most of the time."""
    if os.environ.get("TRITON_INTERPRET") != "1":
        return
    from triton.runtime import interpreter

    patch, launch, done = interpreter._patch_lang, interpreter.GridExecutor.__call__, set()

    def patch_once(function):
        names = frozenset(function.__globals__.keys() & {"tl", "core"})
        return None if names in done else done.add(names) or patch(function)

    interpreter._patch_lang = patch_once
    interpreter.GridExecutor.__call__ = lambda *given, **named: (
        done.clear() or launch(*given, **named)
    )


def imported_with_the_operators():
    """In a worker: the modules that it held before its first job."""
    return on_import


def _move(value, device):
    """A copy with the same strides."""
    if value.device.type == device:
        return value
    whole = value.new_empty(0).set_(value.untyped_storage()).to(device)
    moved = whole.as_strided(value.shape, value.stride(), value.storage_offset())
    return moved.conj() if value.is_conj() else moved


def on_gpu(operator, device, *arguments):
    """What the operator has registered for GPUs, even if the tensors are on the CPU."""
    operator = getattr(torch.ops.ncma_torch, operator).default
    if device == "cuda":
        return operator(*tree_map_only(torch.Tensor, lambda t: _move(t, device), arguments))
    return operator.redispatch(torch._C.DispatchKeySet(torch._C.DispatchKey.CUDA), *arguments)


def compare(operator, device, *arguments, launches=1, **tolerance):
    """Hold an operator to its twin, and return the arguments of its last launch."""
    with mock.patch.object(gpu, "launch", wraps=gpu.launch) as launch:
        found = on_gpu(operator, device, *arguments)
    assert not gpu.failures, gpu.failures
    assert launches in (None, launch.call_count), launch.call_count
    given = tree_map_only(torch.Tensor, torch.Tensor.cpu, arguments)
    expected = gpu_cases.module_of(operator).TWINS[operator](*given)
    torch.testing.assert_close(found, expected, check_device=False, equal_nan=True, **tolerance)
    return launch.call_args


def noise(*shape, dtype=torch.float32):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(sum(shape)))


def awkward_frames(bits):
    """Eleven frames: ordinary, tied, all zero, tiny, huge, with huge and with infinite LLRs."""
    llr = 3 * noise(11, 2 * bits + 12)
    llr[1], llr[2], llr[3] = llr[1].sign(), llr[2].round(), 0
    llr[4] *= 1e-20
    llr[5] *= 1e20
    llr[6, ::7] = 1e12
    llr[7, ::5] = torch.inf
    llr[8, 4] = -torch.inf
    return llr


@contextlib.contextmanager
def wide_memory(device):
    """Gives ``spread(values, axis, offset)``: a copy whose ``axis`` spans over 2^31 floats.

    Each stride fits 32 bits, but its product with an index does not. On the CPU the memory is a
    sparse file, of which few pages are touched.
    """
    size = (1 << 31) + (1 << 20)

    def spread(values, axis, offset=0):
        strides = list(values.contiguous().stride())
        scale = 2 if values.is_complex() else 1
        strides[axis] = (1 << 31) // scale // (values.shape[axis] - 1) + 1
        return memory.view(values.dtype).as_strided(values.shape, strides, offset).copy_(values)

    if device == "cuda":
        if torch.cuda.mem_get_info()[0] < 5 * size:
            raise SkipTest("needs 10 GiB of free GPU memory")
        memory = torch.empty(size, device=device)
        yield spread
        return
    with tempfile.NamedTemporaryFile() as file:
        file.truncate(4 * size)
        memory = torch.from_file(file.name, shared=True, size=size)
        yield spread
