"""The operator ``ncma_torch::motion``: how well each Doppler spread explains a user's pilots.

``tones``, ``channel``, ``phase``, ``drift`` and ``noise_var`` are those of a ``Pilots``, and
``visits`` is a ``Visits``. The results are each frame's evidence that somebody moves, in nats, and
each user's log-likelihood of each spread over that of a still channel. They have no gradient.

The Triton kernel serves up to eight antennas, or four with long frames on ROCm.
"""

from ncma_torch.kernels.motion import cpu, gpu, reference
from ncma_torch.kernels.registration import register

motion = register(
    "motion(Tensor tones, Tensor channel, Tensor phase, Tensor drift, Tensor noise_var, "
    "Tensor[] visits) -> (Tensor, Tensor)",
    reference.motion,
    cpu.motion,
    gpu.motion,
)
