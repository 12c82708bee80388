"""The native joint demapper, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.demap import reference


def demap(
    y: Tensor,
    h: Tensor,
    noise_var: Tensor,
    points: Tensor,
    prior: Tensor,
    prior_equations: Tensor,
    user_streams: list[int],
    equations: list[int],
    exact: bool,
) -> Tensor:
    if y.dtype != torch.complex64 or native.active_kernels() == native.PLAIN:
        return reference.demap(
            y, h, noise_var, points, prior, prior_equations, user_streams, equations, exact
        )
    reference.check_noise(noise_var)
    llr = y.new_empty(len(y), len(equations), *y.shape[1:3], dtype=torch.float32)
    native.call(
        "demap",
        llr.numel(),
        *native.cells(y, h, noise_var),
        points.contiguous(),
        torch.tensor(user_streams, device="cpu"),
        torch.tensor(equations, device="cpu"),
        prior.contiguous(),
        prior_equations.contiguous(),
        exact,
        llr,
    )
    return llr
