"""The operator ``renew_channel``: a channel estimate, improved by soft data symbols."""

from ncma_torch.kernels.estimate.smoothing import cpu, gpu, reference
from ncma_torch.kernels.estimate.steps import TABLES, step

renew_channel = step(
    f"renew_channel(Tensor channel, Tensor score, Tensor information, {TABLES}) -> Tensor",
    reference.renew_channel,
    gpu.renew_channel,
    gpu.renew_channel_backward,
    cpu.renew_channel,
    cpu.renew_channel_backward,
)
