"""Nested state as JSON and plain tensors, so that loading unpickles nothing."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ncma_torch.errors import InputError

# Those that every supported version of safetensors holds, and complex64, which files have held.
_HELD = (
    *(torch.bool, torch.uint8, torch.int8, torch.int16, torch.int32, torch.int64),
    *(torch.float16, torch.bfloat16, torch.float32, torch.float64, torch.complex64),
)
_NAMED = {str(v): v for v in vars(torch).values() if isinstance(v, (torch.dtype, torch.layout))}
_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}


def check_values(tensor: Tensor, name: str) -> None:
    if nn.parameter.is_lazy(tensor):
        raise InputError(
            f"{name} has no values yet, as its lazy module was never called; call it once, or "
            "take it out"
        )
    if tensor.is_meta:
        raise InputError(f"{name} is on the meta device, so it has no values; make it on the CPU")


def is_plain(value: object) -> bool:
    """Whether safetensors holds it as it is."""
    dense = isinstance(value, Tensor) and value.layout == torch.strided and not value.is_nested
    return dense and value.dtype in _HELD  # type: ignore[attr-defined]


def stored(tensor: Tensor, name: str) -> Tensor:
    """A dense tensor's values in memory of their own."""
    check_values(tensor, name)
    return tensor.detach().cpu().clone(memory_format=torch.contiguous_format)


def packed(value: Any, tensors: dict[str, Tensor], name: str = "") -> Any:
    """As JSON, which refers to what it adds to ``tensors``. An error calls the value ``name``."""

    def inner(item: Any, key: object = "") -> Any:
        return packed(item, tensors, f"{name}.{key}".strip("."))

    if isinstance(value, Tensor):
        check_values(value, name)
        if is_plain(value):
            tensors[key := str(len(tensors))] = stored(value, name)
            return {"tensor": key}
        if value.layout in (torch.sparse_coo, torch.sparse_csr, torch.sparse_csc):
            cells = value.detach().to_sparse().coalesce()
            parts = cells.indices(), cells.values(), [*value.shape], value.layout
            return {"sparse": [*map(inner, parts)]}
        if value.layout == torch.strided and not (value.is_quantized or value.is_nested):
            raw = stored(value, name).reshape(-1).view(torch.uint8)
            return {"raw": [*map(inner, (raw, value.dtype, [*value.shape]))]}
    elif isinstance(value, (np.ndarray, np.generic)) and not isinstance(value, (float, str)):
        if value.dtype.kind in "biufc":
            array = np.array(value, value.dtype.newbyteorder("="), order="C")
            return {
                "array" if isinstance(value, np.ndarray) else "scalar": inner(torch.tensor(array))
            }
    elif isinstance(value, dict):
        return {"dict": [[inner(key), inner(item, key)] for key, item in value.items()]}
    elif isinstance(value, (list, tuple, set, frozenset)):
        items = [inner(item, place) for place, item in enumerate(value)]
        kinds = (key for key, kind in _COLLECTIONS.items() if isinstance(value, kind))
        return items if isinstance(value, list) else {next(kinds): items}
    elif isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    elif isinstance(value, bytes):
        return {"bytes": value.hex()}
    elif isinstance(value, (torch.dtype, torch.layout)):
        return {"torch": str(value)}
    elif value is None or isinstance(value, (int, float, str)):
        return value
    what = f"{value.layout} tensor of {value.dtype}" if isinstance(value, Tensor) else None
    raise InputError(
        f"{name} is a {what or type(value).__name__}, which cannot be saved without pickling; keep "
        "state as dense tensors, arrays, numbers and text, or lists and dicts of them"
    )


def unpacked(value: Any, tensors: dict[str, Tensor]) -> Any:
    if isinstance(value, list):
        return [unpacked(item, tensors) for item in value]
    if not isinstance(value, dict):
        return value
    [(kind, held)] = value.items()
    held = unpacked(held, tensors)
    match kind:
        case "tensor":
            return tensors[held]
        case "sparse":
            cells = torch.sparse_coo_tensor(*held[:3], check_invariants=True).coalesce()
            return cells.to_sparse(layout=held[3])
        case "raw":
            return held[0].view(held[1]).reshape(held[2])
        case "array":
            return held.numpy()
        case "scalar":
            return held.numpy()[()]
        case "dict":
            return dict(held)
        case "complex":
            return complex(*held)
        case "bytes":
            return bytes.fromhex(held)
        case "torch":
            return _NAMED[held]
    return _COLLECTIONS[kind](held)
