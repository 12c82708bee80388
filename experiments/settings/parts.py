"""How a result describes a researcher's own objects among its settings."""

import re

from torch import nn

from ncma_torch.demapping.socket import unwrapped
from ncma_torch.experiments.settings.hashing import hash_of
from ncma_torch.experiments.settings.held_state import is_path, state_of

DESCRIPTION = re.compile(r"<(.*) #([0-9a-f]{12}[-\w.]*)>", re.DOTALL)


def describe_part(part: object) -> str:
    """Such as ``<Clipped(limit=4) #…>``. The hash is of its state, weights included, and code."""
    return f"<{_shown(part, 2):.200} #{hash_of(part)}>"


def _shown(part: object, depth: int) -> str:
    if not isinstance(part, nn.Module):
        return re.sub(r" at 0x[0-9a-fA-F]+|\s+(?=\s)|\n", "", repr(part))
    part = unwrapped(part) if hasattr(part, "_orig_mod") else part
    plain = {k: v for k, v in state_of(part).items() if isinstance(v, (int, float, str))}
    values = {key: repr(value) for key, value in plain.items() if not is_path(value)}
    if depth:
        values |= {name: _shown(child, depth - 1) for name, child in part.named_children()}
    listed = (f"{key}={value}" for key, value in values.items() if not key.startswith("_"))
    return f"{type(part).__name__}({', '.join(listed)})"
