"""The XORs in plain torch."""

import torch
from torch import Tensor


def xor_streams(bits: Tensor, equations: Tensor) -> Tensor:
    total = torch.zeros((), dtype=bits.dtype, device=bits.device)
    for stream, row in enumerate(bits.unbind(-3)):
        chosen = (equations >> stream & 1).to(bits.dtype)
        total = total ^ row.unsqueeze(-3) * chosen[..., None, None]
    return total.contiguous()
