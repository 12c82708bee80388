"""The operator ``ncma_torch::network``: a small convolutional network, with all its layers fused.

``features`` is ``[batch, sizes[0], length]``. They are squashed to within ``limit``, and a SiLU
comes between the layers. ``packed`` holds each layer's weights, and then its biases.
"""

import torch
from torch import Tensor

from ncma_torch.kernels.derivatives import differentiate_natively
from ncma_torch.kernels.formula import cpu as formulas
from ncma_torch.kernels.network import cpu, reference
from ncma_torch.kernels.registration import like, register

_MOST_VALUES = 1 << 15  # Of all layers, for one of the batch. With more, torch is as fast.
_ARGUMENTS = "Tensor features, Tensor packed, int[] sizes, int kernel, float limit"
_forward = register(
    f"network({_ARGUMENTS}) -> Tensor",
    reference.network,
    cpu.network,
    shapes=lambda x, _, sizes, *rest: x.new_empty(len(x), sizes[-1], x.shape[2]),
)
_backward = register(
    f"network_backward(Tensor grad, {_ARGUMENTS}) -> Tensor[]",
    reference.network_backward,
    cpu.network_backward,
    shapes=lambda grad, features, packed, *_: like(features, packed),
)
differentiate_natively(_forward, _backward, reference.network, 2)


def network(features: Tensor, layers: list[tuple[Tensor, Tensor]], limit: float) -> Tensor:
    """The operator where a kernel serves it. ``layers`` has the weights and biases of each."""
    first = layers[0][0]
    sizes = [first.shape[1], *(bias.shape[0] for _, bias in layers)]
    single = features.is_cpu and features.dtype == first.dtype == torch.float32
    traced = torch.compiler.is_compiling() or torch.jit.is_tracing()
    served = single and not traced and formulas.serves() and not torch.is_autocast_enabled("cpu")
    if not served or sum(sizes) * features.shape[2] > _MOST_VALUES:
        return reference.convolve(features, layers, limit)
    packed = torch.cat([part.flatten() for layer in layers for part in layer])
    outputs: Tensor = _forward(features, packed, sizes, first.shape[2], limit)
    return outputs
