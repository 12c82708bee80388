"""Operators on all the tensors of a batch at once. Each tensor begins with the axis of slots.

``ncma_torch::take_slots`` copies the slots ``rows``, which are int64 and not negative.
``ncma_torch::scale_slots`` multiplies each tensor by its power, 1 or 2, of ``scale``, ``[slots]``.
The results are dense, and keep their axes' order in memory.
"""

from ncma_torch.kernels.registration import register
from ncma_torch.kernels.slots import gpu, reference

take_slots = register(
    "take_slots(Tensor rows, Tensor[] values) -> Tensor[]",
    reference.take_slots,
    None,
    gpu.take_slots,
)
scale_slots = register(
    "scale_slots(Tensor scale, Tensor[] values, int[] powers) -> Tensor[]",
    reference.scale_slots,
    None,
    gpu.scale_slots,
)
