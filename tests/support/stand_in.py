"""A GPU made of the CPU's memory, on which the package takes every branch that it takes on CUDA.

Tensors whose storage is listed say that they are on ``GPU``. Operators run their launch code, and
mixing devices fails as it does on CUDA. The values come from Triton's interpreter if
``TRITON_INTERPRET=1``. Otherwise kernels are only counted, and the CPU's back end gives them.
"""

import contextlib
import os
import weakref
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_map_only

from ncma_torch._torch_internals import DispatchKey, parse_to, set_key_excluded
from ncma_torch.kernels import gpu
from support.gpu_meter import Cost, tensors_in

GPU = torch.device("cuda:63")  # Tables are kept for each device, so it must not be a real one.
CPU = torch.device("cpu")
_STORAGES = weakref.WeakSet()
_MOVES = {Tensor.to: None, Tensor.cpu: CPU, Tensor.cuda: GPU}
_FROM_VALUES = torch.tensor, torch.as_tensor, torch.asarray, Tensor.new_tensor
_Generator = torch.Generator


def on_gpu(tensor):
    return tensor.untyped_storage() in _STORAGES


def _placed(result):
    _STORAGES.update(tensor.untyped_storage() for tensor in tensors_in(result))
    return result


def _is_gpu(device):
    return torch.device(device).type == "cuda"


class Generator(_Generator):
    device = CPU

    def __new__(cls, device=CPU):
        return super().__new__(cls)

    def __init__(self, device=CPU):
        self.device = GPU if _is_gpu(device) else CPU


class StandIn(contextlib.ExitStack):
    """Inside it, ``GPU`` is a device. ``measure(call)`` gives the cost of a call."""

    def __enter__(self):
        super().__enter__()
        self.cost, self.interpreted = Cost(), os.environ.get("TRITON_INTERPRET") == "1"
        self.making_on_gpu = True  # For operations without inputs; autograd's name no device.
        backward, kernel = torch.autograd._engine_run_backward, gpu._kernel

        def backward_on_gpu(*arguments, **options):
            with _Places(self):
                return backward(*arguments, **options)

        for owner, name, value in (
            (torch, "Generator", Generator),
            # At an operator's Autograd key, torch has left the mode that answers these elsewhere.
            (Tensor, "is_cpu", property(lambda t: t.device == CPU and not on_gpu(t))),
            (Tensor, "is_cuda", property(on_gpu)),
            (torch.autograd, "_engine_run_backward", backward_on_gpu),
            (torch.cuda, "is_available", lambda: True),
            (torch.cuda, "device_count", lambda: GPU.index + 1),
            (torch.cuda, "set_device", lambda _: None),
            (torch.cuda, "synchronize", lambda *_: self.cost.wait("synchronize")),
            (torch.cuda, "is_current_stream_capturing", lambda: False),
            (torch.cuda, "device_of", contextlib.nullcontext),
            (torch.cuda, "get_device_capability", lambda _: (9, 0)),
            (torch.cuda, "mem_get_info", lambda _: (80 << 30, 80 << 30)),
            (gpu, "has_triton", lambda: True),
            (gpu, "failures", {}),
            (gpu, "_kernel", lambda name: _Kernel(self, name, self.interpreted and kernel(name))),
        ):
            self.enter_context(mock.patch.object(owner, name, value))
        self.enter_context(_Places(self))
        self.enter_context(_Operations(self))
        return self

    def measure(self, call):
        """Of the second call, since the first makes the tables."""
        call()
        self.cost = cost = Cost()
        call()
        self.cost = Cost()
        assert not gpu.failures, gpu.failures
        return cost


@contextlib.contextmanager
def _as_it_is():
    with torch._C.DisableTorchFunction(), torch._C._DisableTorchDispatch():
        yield


class _Kernel:
    def __init__(self, stand_in, name, interpreted):
        self.stand_in, self.name, self.interpreted = stand_in, name, interpreted

    def __getitem__(self, grid):
        def launch(*arguments, **constants):
            with _as_it_is():
                if not all(map(on_gpu, tensors_in(arguments, constants))):
                    raise ValueError(f"{self.name} is given a tensor of the host")
                self.stand_in.cost.kernel(self.name, (arguments, constants))
                if self.interpreted:
                    self.interpreted[grid](*arguments, **constants)

        return launch


class _Places(TorchFunctionMode):
    """Answers where a tensor is, and serves every call that names a device."""

    def __init__(self, stand_in):
        super().__init__()
        self.stand_in = stand_in

    def __torch_function__(self, function, types, arguments=(), options=None):
        options, owner = dict(options or {}), getattr(function, "__self__", None)
        if owner is Tensor.device or owner is Tensor.is_cuda or owner is Tensor.is_cpu:
            place = GPU if on_gpu(arguments[0]) else function(*arguments)
            if owner is Tensor.device or place is not GPU:
                return place
            return owner is Tensor.is_cuda
        if function in _MOVES:
            return self._move(_MOVES[function], *arguments, **options)
        if function in (Tensor.tolist, Tensor.numpy, Tensor.__array__) and on_gpu(arguments[0]):
            if function is not Tensor.tolist and not options.get("force"):
                raise TypeError("NumPy cannot take a tensor of a GPU")
            self.stand_in.cost.wait(function.__name__)
            with _as_it_is():
                return function(arguments[0].clone(), **options)
        if function is parse_to or function is torch.device or function.__name__ == "__get__":
            return function(*arguments, **options)
        return self._call(function, arguments, options)

    def _call(self, function, arguments, options):
        stand_in, named = self.stand_in, options.get("device")
        there = _is_gpu(named) if named else any(map(on_gpu, tensors_in(arguments, options)))
        options |= {"device": CPU} if named and there else {}
        options.pop("pin_memory", None)
        generator = options.get("generator")
        if generator is not None and _is_gpu(generator.device) != there:
            raise RuntimeError(f"a generator of {generator.device} draws for another device")
        if function in _FROM_VALUES and tensors_in(arguments[-1]) and named:
            return self._move(named, arguments[-1], dtype=options.get("dtype"))
        if function in _FROM_VALUES and there and not tensors_in(arguments[-1]):
            with _as_it_is():
                made = function(*arguments, **options)
            stand_in.cost.transfer(made, blocking=True)
            return _placed(made)
        if named and any(on_gpu(tensor) != there for tensor in tensors_in(arguments)):
            with _as_it_is():  # Such as zeros_like, for another device.
                made = function(*arguments, **options)
            return _placed(made) if there else made
        before, stand_in.making_on_gpu = stand_in.making_on_gpu, there
        try:
            return function(*arguments, **options)
        finally:
            stand_in.making_on_gpu = before

    def _move(self, device, tensor, *arguments, copy=False, memory_format=None, **options):
        copy, arguments = copy or any(arguments[3:4]), arguments[:3]
        given, dtype, lazy, _ = parse_to(*arguments, **options)
        if tensors_in(arguments[:1]):
            given = GPU if on_gpu(arguments[0]) else CPU
        device, dtype = device or given, dtype or tensor.dtype
        if device is None or _is_gpu(device) == on_gpu(tensor):
            return tensor.to(dtype, copy=copy, memory_format=memory_format or torch.preserve_format)
        self.stand_in.cost.transfer(tensor, blocking=not lazy)
        with _as_it_is():
            moved = tensor.to(dtype, copy=True)
        return _placed(moved) if _is_gpu(device) else moved


class _Operations(TorchDispatchMode):
    """Counts what runs on the GPU, and places its results there."""

    def __init__(self, stand_in):
        super().__init__()
        self.stand_in = stand_in

    def __torch_dispatch__(self, operator, types, arguments=(), options=None):
        options = options or {}
        with torch._C.DisableTorchFunction():
            given = tensors_in(arguments, options)
            strays = [tensor for tensor in given if not on_gpu(tensor)]
            if len(strays) == len(given) and (given or not self.stand_in.making_on_gpu):
                return operator(*arguments, **options)
            if operator.namespace == "ncma_torch":
                assert not strays, f"{operator} is given a tensor of the host"
                return self._own(operator, arguments, options)
            if operator._can_decompose():
                with self._again():
                    return operator.decompose(*arguments, **options)
            result = operator(*arguments, **options)
            if strays and self._crosses(operator, arguments, strays):
                return result
            self.stand_in.cost.operation(operator, arguments, options, result)
            return _placed(result)

    def _crosses(self, operator, arguments, strays):
        """CUDA takes scalars and indices from the host. Returns whether this is only a copy."""
        name, cost = operator.overloadpacket.__name__, self.stand_in.cost
        if name == "copy_":
            cost.transfer(arguments[1], blocking=not any(arguments[2:]))
            return True
        indexing = name in ("index", "index_put", "index_put_", "_index_put_impl_")
        places = tensors_in(arguments[1]) if indexing and on_gpu(arguments[0]) else []
        for stray in strays:
            if stray.ndim and not any(stray is place for place in places):
                raise RuntimeError(f"{name} is given tensors of both the GPU and the host")
            if indexing and (stray.ndim or all(place.dtype != torch.bool for place in places)):
                cost.transfer(stray, blocking=True)
        return False

    def _own(self, operator, arguments, options):
        stand_in = self.stand_in
        before = stand_in.cost.kernels.total()
        written = any(given.alias_info for given in operator._schema.arguments)
        kept = tree_map_only(Tensor, Tensor.clone, arguments) if written else arguments
        with self._again(), torch._C._EnableTorchFunction(), _Places(stand_in):
            keys = torch._C.DispatchKeySet(DispatchKey.CUDA)
            result = operator.redispatch(keys, *arguments, **options)
        if stand_in.interpreted or stand_in.cost.kernels.total() == before:
            return result
        for tensor, old in zip(tensors_in(arguments), tensors_in(kept), strict=True):
            tensor is old or tensor.copy_(old)
        return _placed(operator(*arguments, **options))

    @contextlib.contextmanager
    def _again(self):
        """Torch leaves a mode while that runs, and with it the handling of lazy views."""
        with self, contextlib.ExitStack() as stack:
            for key in DispatchKey.Conjugate, DispatchKey.Negative:
                stack.enter_context(set_key_excluded(key, False))
            yield
