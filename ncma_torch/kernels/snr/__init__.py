"""The operator ``ncma_torch::snr``: each user's mean and effective SNR, as ratios.

``channel`` is ``[slots, users, antennas, subcarriers]``, and ``noise_var`` the same without users.
Only the subcarriers at the places ``data`` count. Both results are ``[slots, users]``.
"""

from ncma_torch.kernels.registration import register
from ncma_torch.kernels.snr import cpu, reference

snr = register(
    "snr(Tensor channel, Tensor noise_var, Tensor data) -> (Tensor, Tensor)",
    reference.snr,
    cpu.snr,
    differentiable=True,
)
