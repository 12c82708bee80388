"""The operator ``ncma_torch::equalise``: one user's signal through a linear filter.

``y``, ``h`` and ``noise_var`` are as for :mod:`ncma_torch.kernels.demap`. Of the chosen ``slots``,
``others`` is bool ``[chosen, users]``: who interferes with ``user``. The filter is the LMMSE one,
or with ``forcing`` the row of the pseudo-inverse. The results are the filter's output and its gain,
both complex ``[chosen, symbols, subcarriers]``, scaled so that noise and interference add up to 1.
On a GPU the twin is the fast path: one formula on the chosen slots.

That formula serves up to four users.
"""

from ncma_torch.kernels.equalise import cpu, reference
from ncma_torch.kernels.registration import register

equalise = register(
    "equalise(Tensor y, Tensor h, Tensor noise_var, Tensor slots, Tensor others, int user, "
    "bool forcing) -> (Tensor, Tensor)",
    reference.equalise,
    cpu.equalise,
    shapes=lambda y, h, noise_var, slots, *_: reference.new_outputs(y, slots),
    differentiable=True,
)
