"""Counts what operations would cost on a GPU, and notes those that it would refuse.

A launch is a kernel, a transfer or an operation that computes. The host waits when it reads a
value or a size, and for a copy that blocks. Bytes are those of each launch's arguments and results.
Time, caches and traffic inside a kernel cannot be known so.
"""

import traceback
from collections import Counter
from dataclasses import dataclass, field

import torch

_FREE = ("empty", "new_empty", "_unsafe_view", "lift_fresh", "scalar_tensor", "resize_", "set_")
_RESHAPING = ("squeeze_", "unsqueeze_", "_local_scalar_dense", "record_stream")
_ONLY_WRITING = ("copy_", "fill_", "zero_", "new_")
_PICKING = ("index", "gather", "scatter")
_READING = {"_local_scalar_dense", "equal", "nonzero", "masked_select", "_unique2", "unique_dim"}
# These too read a size or a fault on the host, from inside torch's CUDA code.
_READING |= {"allclose", "unique_consecutive", "bincount", "histc", "_linalg_check_errors"}
_READING |= {"_linalg_eigh", "linalg_eig", "_linalg_svd", "linalg_lstsq", "linalg_pinv"}
_PRODUCTS = {"mm", "bmm", "mv", "dot", "addmm", "baddbmm", "addmv", "convolution"}

# From the documentation of torch.use_deterministic_algorithms; kthvalue is there in older versions.
_NEVER_DETERMINISTIC = (
    *("put", "histc", "kthvalue", "max_unpool", "nll_loss2d_forward", "_ctc_loss_backward"),
    *("grid_sampler_2d_backward", "grid_sampler_3d_backward", "_embedding_bag_dense_backward"),
)
_NO_DETERMINISTIC_GRADIENT = (
    *("avg_pool3d", "_adaptive_avg_pool", "adaptive_max_pool", "fractional_max_pool"),
    *("upsample_linear", "upsample_bi", "upsample_trilinear", "reflection_pad"),
)


def tensors_in(*values):
    """As ``tree_leaves`` would find them, which takes most of an operation's time."""
    found = []
    for value in values:
        if isinstance(value, torch.Tensor):
            found.append(value)
        elif isinstance(value, dict):
            found += tensors_in(*value.values())
        elif isinstance(value, tuple) or (
            type(value) is list and value and type(value[0]) is not int
        ):
            found += tensors_in(*value)
    return found


def bytes_in(*values):
    """A broadcast tensor is no larger than its memory."""
    return sum(min(t.nbytes, t.untyped_storage().nbytes()) for t in tensors_in(values))


@dataclass
class Cost:
    """``waits`` and ``undetermined`` count by the operation and the line that called it."""

    launches: int = 0
    bytes: int = 0
    kernels: Counter = field(default_factory=Counter)
    waits: Counter = field(default_factory=Counter)
    undetermined: Counter = field(default_factory=Counter)

    def launch(self, size):
        self.launches += 1
        self.bytes += size

    def wait(self, why):
        self.waits[f"{why} at {_caller()}"] += 1

    def kernel(self, name, arguments):
        self.kernels[name] += 1
        self.launch(bytes_in(arguments))

    def transfer(self, tensor, blocking):
        self.launch(tensor.nbytes)
        if blocking:
            self.wait("a copy")

    def operation(self, operator, arguments, options, result):
        name = operator.overloadpacket.__name__
        first, *others = tensors_in(arguments, options) or [None]
        if name in _PRODUCTS and not (first.is_floating_point() or first.is_complex()):
            raise NotImplementedError(f"CUDA has no {name} of {first.dtype}")
        if _reads(operator, arguments, options):
            self.wait(name)
        if _undetermined(operator, arguments, options, result):
            self.undetermined[f"{name} at {_caller()}"] += 1
        if operator.is_view or name.startswith(_FREE) or name in _RESHAPING:
            return
        whole, more, made = bytes_in(first), bytes_in(others), bytes_in(result)
        if name.startswith(_PICKING) and name.endswith("_"):
            self.launch(2 * more)
        elif name.startswith(_PICKING):
            self.launch(min(whole, made) + more + made)
        elif name.startswith(_ONLY_WRITING) or name.endswith("_like"):
            self.launch(more + made)
        else:
            self.launch(whole + more + made)


def _reads(operator, arguments, options):
    name = operator.overloadpacket.__name__
    if name in ("index", "index_put", "index_put_", "_index_put_impl_"):
        return any(index.dtype == torch.bool for index in tensors_in(arguments[1]))
    return name in _READING or (name == "repeat_interleave" and "output_size" not in options)


def _undetermined(operator, arguments, options, result):
    name = operator.overloadpacket.__name__.removesuffix("_")
    if name == "cumsum":
        return result.is_floating_point() or result.is_complex()
    if name in ("median", "nanmedian"):
        return isinstance(result, tuple)
    if name == "bincount":
        return len(tensors_in(arguments, options)) > 1
    if name == "scatter_reduce":
        return arguments[4] == "prod"
    gradient = name.endswith("_backward") and name.startswith(_NO_DETERMINISTIC_GRADIENT)
    return gradient or name.startswith(_NEVER_DETERMINISTIC)


def _caller():
    for frame, line in traceback.walk_stack(None):
        if frame.f_globals.get("__name__", "").startswith("ncma_torch."):
            return f"{frame.f_globals['__name__'].removeprefix('ncma_torch.')}:{line}"
    return "the caller"
