"""The operator ``ncma_torch::bridge``: solves each slot's decoded equations over GF(2).

``payload`` is uint8 ``[slots, equations, bytes]``, and ``decoded`` bool ``[slots, equations]``.
``equations`` are masks of the ``streams``, with the single streams first. The results are the
tensors of a ``Packets`` in order, without ``decoded``.

The Triton kernel serves up to 256 equations.
"""

from ncma_torch.kernels.bridge import cpu, gpu, reference
from ncma_torch.kernels.registration import register

bridge = register(
    "bridge(Tensor payload, Tensor decoded, int[] equations, int streams) -> (Tensor known, "
    "Tensor valid, Tensor direct, Tensor sources, Tensor basis, Tensor solved, Tensor guess)",
    reference.bridge,
    cpu.bridge,
    gpu.bridge,
    shapes=lambda payload, _, equations, streams: reference.new_outputs(payload, streams),
    differentiable=True,
)
