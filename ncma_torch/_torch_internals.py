"""Every private name of torch's that the package uses. No public one does the same in torch 2.6."""

import pkgutil
from typing import Any

import torch


def _find(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"ncma-torch needs {name}, which torch {torch.__version__} does not have; "
            "install a newer ncma-torch or an older torch"
        ) from error


# Who is watching: torch.func, a batch of gradients, or a dispatch mode.
is_func_tensor = _find("torch._C._functorch.is_functorch_wrapped_tensor")
is_gradient_batch = _find("torch._C._functorch.is_legacy_batchedtensor")
func_is_active = _find("torch._C._are_functorch_transforms_active")
count_dispatch_modes = _find("torch._C._len_torch_dispatch_stack")

# Contexts that steer the dispatcher.
outside_func = _find("torch._C._DisableFuncTorch")
below_autograd = _find("torch._C._AutoDispatchBelowAutograd")
with_torch_function = _find("torch._C._EnableTorchFunction")
set_key_excluded = _find("torch._C._SetExcludeDispatchKeyGuard")
DispatchKey = _find("torch._C.DispatchKey")

# Unlike torch.compiler.disable, this imports the compiler only once the function is called.
untraced = _find("torch._disable_dynamo")

# What lets a dataclass stand where a tensor does.
parse_to = _find("torch._C._nn._parse_to")
register_pytree_node = _find("torch.utils._pytree.register_pytree_node")
tree_structure = _find("torch.utils._pytree.tree_structure")
AttributeKey = _find("torch.utils._pytree.GetAttrKey")
collate_functions = _find("torch.utils.data._utils.collate.default_collate_fn_map")

# What records a demapper for export.
DispatchMode = _find("torch.utils._python_dispatch.TorchDispatchMode")
unwatched = _find("torch.utils._python_dispatch._disable_current_modes")


def as_if_exporting() -> Any:
    """A context in which ``torch.compiler.is_compiling`` and ``is_exporting`` are true."""
    return _late("torch._export.utils._compiling_state_context")()


def onnx_translator() -> tuple[Any, Any]:
    """The exporter's table of operations, and its last stage, without the slow ones before it."""
    registry = _late("torch.onnx._internal.exporter._registration.ONNXRegistry").from_torchlib()
    return registry, _late("torch.onnx._internal.exporter._core._exported_program_to_onnx_program")


_late = _find  # For names whose modules are slow to import, or need onnx.
