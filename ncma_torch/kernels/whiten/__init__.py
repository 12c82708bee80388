"""The operator ``ncma_torch::whiten``: ``y`` and ``h`` as they would be in white noise.

``y``, ``h`` and ``noise_var`` are as for :mod:`ncma_torch.kernels.demap`. ``level`` and ``gain``
are ``[slots, users]``. The results are ``W y`` and ``W h gain``, in full and with the antennas and
users first in memory, where ``Wᴴ W`` is the inverse of ``diag(noise_var) + Σ level h hᴴ``.
"""

from ncma_torch.kernels.derivatives import differentiate_natively
from ncma_torch.kernels.registration import like, register
from ncma_torch.kernels.whiten import cpu, gpu, reference

_ARGUMENTS = "Tensor y, Tensor h, Tensor noise_var, Tensor level, Tensor gain"

whiten = register(
    f"whiten({_ARGUMENTS}) -> (Tensor, Tensor)",
    reference.whiten,
    cpu.whiten,
    gpu.whiten,
    shapes=lambda y, h, *_: reference.as_cells(*reference.new_outputs(y, h)),
)
_backward = register(
    f"whiten_backward(Tensor grad_y, Tensor grad_h, {_ARGUMENTS}) -> Tensor[]",
    reference.whiten_backward,
    None,
    gpu.whiten_backward,
    shapes=lambda grad_y, grad_h, *inputs: like(*inputs),
)
differentiate_natively(whiten, _backward, reference.whiten, 5, on_cpu=False)
