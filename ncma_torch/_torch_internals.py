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
