"""What soft data symbols add to the knowledge of a frame: ``still_scores`` and ``moving_scores``.

``y`` is ``[slots, antennas, data symbols, data subcarriers]``. The symbols' ``mean`` and
``variance`` have users in place of antennas. The rest is as in a ``Pilots`` and its ``Motion``.
"""

from ncma_torch.kernels.estimate.steps import TABLES, step
from ncma_torch.kernels.refine import gpu, moving_cpu, reference, still_cpu

_GIVEN = (
    "Tensor y, Tensor training, Tensor tones, Tensor mean, Tensor variance, Tensor channel, "
    "Tensor phase, Tensor drift, Tensor noise"
)

still_scores = step(
    f"still_scores({_GIVEN}, {TABLES}) -> (Tensor measured, Tensor score, Tensor information, "
    "Tensor errors, Tensor level)",
    reference.still_scores,
    gpu.still_scores,
    cpu=still_cpu.still_scores,
)
moving_scores = step(
    f"moving_scores({_GIVEN}, Tensor variation, {TABLES}) -> (Tensor matched, Tensor energy)",
    reference.moving_scores,
    gpu.moving_scores,
    cpu=moving_cpu.moving_scores,
)
