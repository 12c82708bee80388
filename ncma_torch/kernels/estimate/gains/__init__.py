"""The operator ``data_channel``: each data cell's gain, from channel, phase and drift."""

from ncma_torch.kernels.estimate.gains import cpu, gpu, reference
from ncma_torch.kernels.estimate.steps import TABLES, step

data_channel = step(
    "data_channel(Tensor channel, Tensor phase, Tensor drift, Tensor? variation, "
    f"{TABLES}) -> Tensor",
    reference.data_channel,
    gpu.data_channel,
    cpu=cpu.data_channel,
)
