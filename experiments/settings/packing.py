"""Nested state as JSON and tensors, so that loading unpickles nothing."""

from typing import Any

from torch import Tensor


def packed(value: Any, tensors: dict[str, Tensor]) -> Any:
    if isinstance(value, Tensor):
        tensors[key := str(len(tensors))] = value.detach().cpu().clone().contiguous()
        return {"tensor": key}
    if isinstance(value, dict):
        return {"dict": [[key, packed(item, tensors)] for key, item in value.items()]}
    if isinstance(value, (list, tuple)):
        items = [packed(item, tensors) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    return value


def unpacked(value: Any, tensors: dict[str, Tensor]) -> Any:
    if isinstance(value, list):
        return [unpacked(item, tensors) for item in value]
    if not isinstance(value, dict):
        return value
    if "dict" in value:
        return {key: unpacked(item, tensors) for key, item in value["dict"]}
    return (
        tensors[value["tensor"]] if "tensor" in value else tuple(unpacked(value["tuple"], tensors))
    )
