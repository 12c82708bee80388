"""The operator ``ncma_torch::ldpc``: layered, normalised min-sum on a quasi-cyclic code.

``llr`` is ``[frames, columns, z]``, and ``shifts`` the base graph ``[rows, columns]``, flattened:
check i of a row holds bit ``(i + shift) % z`` of each column whose shift is not -1. Each row is a
layer of at least two columns, whose messages are multiplied by ``scale``. A frame stops after the
first iteration whose signs satisfy every check. If none of the ``iterations`` does, it starts again
with the sum-product rule: for ``retries`` iterations if ``Σ tanh²(llr / 2)`` is ``promising``, and
else for three. The result, shaped like ``llr``, is each bit's extrinsic LLR: the sum of its checks'
messages.

``ldpc_bits`` and ``ldpc_extrinsic`` read their frames through ``places``, as in ``kernels.places``.
A frame starts with ``k`` bits, and the rest of their last column is filler, known to be 0. The
first gives those bits, uint8 ``[slots, frames, k]``, and the second the extrinsic LLRs in their
places, like ``llr``. Both are zero where not ``wanted``, and off the CPU for a frame with NaN.

On a CPU these two work on 16-bit integers, and only come near their twins. They take the rows in
reverse order, stop once the first four hold, and give up on a frame that makes no progress.
"""

import torch

from ncma_torch.kernels.ldpc import cpu, gpu, placed, reference
from ncma_torch.kernels.registration import register

ldpc = register(
    "ldpc(Tensor llr, int[] shifts, float scale, int iterations, int retries, float promising) "
    "-> Tensor",
    reference.ldpc,
    cpu.ldpc,
    gpu.ldpc,
    shapes=lambda llr, *_: llr.new_empty(llr.shape),
    differentiable=True,
)

_PLACED = (
    "(Tensor llr, Tensor places, Tensor wanted, int k, int z, int[] shifts, float scale, "
    "int iterations, int retries, float promising) -> Tensor"
)
ldpc_bits = register(
    f"ldpc_bits{_PLACED}",
    placed.ldpc_bits,
    cpu.ldpc_bits,
    gpu.ldpc_bits,
    shapes=lambda llr, places, wanted, k, *_: llr.new_empty(*wanted.shape, k, dtype=torch.uint8),
)
ldpc_extrinsic = register(
    f"ldpc_extrinsic{_PLACED}",
    placed.ldpc_extrinsic,
    cpu.ldpc_extrinsic,
    gpu.ldpc_extrinsic,
    shapes=lambda llr, *_: llr.new_empty(llr.shape),
    differentiable=True,
)
