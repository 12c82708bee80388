"""A module's state as the tensors of a file, and back, under the names of the plain class."""

import json
import re
from collections import OrderedDict
from typing import Any

import torch
from torch import Tensor, nn

from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.packing import is_plain, packed, stored, unpacked

# What safetensors cannot hold is JSON in a tensor of bytes, so that the file's hash covers it.
# No name in a module's state starts with a dot.
_PACKED = ".packed"


def plain_name(name: str) -> str:
    """Without the levels that ``torch.compile`` adds."""
    return re.sub(r"(?<![^.])_orig_mod\.", "", name)


def tensors_of(model: nn.Module) -> dict[str, Tensor]:
    """An ordinary model's are its ``state_dict``."""
    state = {plain_name(key): value for key, value in model.state_dict().items()}
    tensors = {key: stored(value, key) for key, value in state.items() if is_plain(value)}
    if odd := {key: value for key, value in state.items() if key not in tensors}:
        parts: dict[str, Tensor] = {}
        text = bytearray(json.dumps(packed(odd, parts)).encode())
        tensors |= {f".{key}": part for key, part in parts.items()}
        tensors[_PACKED] = torch.frombuffer(text, dtype=torch.uint8)
    return tensors


def fill(model: nn.Module, tensors: dict[str, Tensor], source: object, name: str = "") -> None:
    """Give it what :func:`tensors_of` took. Errors call the two ``source`` and ``name``."""
    own, state = model.state_dict(), OrderedDict[str, Any]()
    state._metadata = getattr(own, "_metadata", None)  # type: ignore[attr-defined]
    keys = {plain_name(key): key for key in (*own, *_buffers(model))}
    try:
        for key, value in _state(tensors).items():
            state[keys.get(plain_name(key), key)] = value
        make_room(model, state)
        hollow = any(isinstance(value, Tensor) and value.is_meta for value in own.values())
        model.load_state_dict(state, assign=hollow)
    except Exception as error:  # A user's set_extra_state or hook may raise anything.
        cause = str(error).strip().rpartition("\n")[2].strip()
        if not isinstance(error, RuntimeError):
            extra = [plain_name(key) for key in own if key.endswith("_extra_state")]
            cause = f"{type(error).__name__} in loading {', '.join(extra) or 'it'}: {cause}"
        name = name or type(model).__name__
        raise InputError(f"{source} does not fit {name}: {cause:.200}") from None


def make_room(model: nn.Module, state: dict[str, Any]) -> None:
    """A buffer that is None or empty until the model has run takes the shape that was saved.

    One that cannot be written to, as it was expanded or made in inference mode, is replaced too.
    """
    device = next((each.device for each in model.parameters() if not each.is_meta), None)
    for key, (owner, name, now) in _buffers(model).items():
        if not isinstance(saved := state.get(key), Tensor) or nn.parameter.is_lazy(now):
            continue
        if now is None or not now.numel():
            setattr(owner, name, saved.to(device, copy=True))
        elif is_plain(now) and (now.is_inference() or 0 in now.stride()):
            setattr(owner, name, now.clone(memory_format=torch.contiguous_format))


def _buffers(model: nn.Module) -> dict[str, tuple[nn.Module, str, Any]]:
    """``named_buffers`` leaves out those that are None."""
    return {
        f"{path}.{name}".lstrip("."): (owner, name, buffer)
        for path, owner in model.named_modules(remove_duplicate=False)
        for name, buffer in owner._buffers.items()
    }


def _state(tensors: dict[str, Tensor]) -> dict[str, Any]:
    state = {key: tensor for key, tensor in tensors.items() if not key.startswith(".")}
    if _PACKED in tensors:
        parts = {key[1:]: tensor for key, tensor in tensors.items() if key not in state}
        state |= unpacked(json.loads(tensors[_PACKED].numpy().tobytes()), parts)
    return state
