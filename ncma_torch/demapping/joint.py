"""LLRs of XORs of streams, from the joint constellation of all users."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ncma_torch._batch import Batch, convertible
from ncma_torch._checks import check_below, check_tensor, readable
from ncma_torch._torch_internals import is_func_tensor
from ncma_torch.coding.bcjr import is_exact
from ncma_torch.demapping.dynamic_range import scale_and_noise
from ncma_torch.errors import InputError
from ncma_torch.kernels.demap import demap, demap_observed
from ncma_torch.kernels.demap.reference import check_noise
from ncma_torch.modulation.mapper import checked_points
from ncma_torch.modulation.points import Points
from ncma_torch.modulation.scheme import Scheme, check_joint, check_scheme
from ncma_torch.ofdm.observation import Observation, align, check_observation, distorted_slots


@convertible
@dataclass(frozen=True)
class Prior(Batch):
    """A priori LLRs of some equations, which a demapper combines with what was received.

    They are about the transmitted bits, after interleaving and scrambling. Each slot may have
    priors on different equations.

    Attributes:
        llr: float `[slots, rows, symbols, subcarriers]`. Positive favours 0, and an infinite
            value marks a known bit.
        equations: int64 `[slots, rows]`: the equation that each row is about, or 0 to skip it.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> y = torch.zeros(1, 1, 1, 1, dtype=torch.complex64)  # A and B cancel.
        >>> seen = nt.Observation(y, torch.ones(1, 1, 1, 1, 2, dtype=torch.complex64))
        >>> prior = nt.Prior(torch.full((1, 1, 1, 1), 3.0), torch.tensor([[0b01]]))  # A favours 0.
        >>> nt.JointDemapper()(seen, nt.Scheme.named("ncma-two-user"), prior).flatten().tolist()
        [3.0, -3.0, -4.0]
    """

    llr: Tensor
    equations: Tensor


def joint_llr(
    y: Tensor,
    h: Tensor,
    scheme: Scheme,
    noise_var: Tensor | float = 1.0,
    method: str = "max-log",
    *,
    points: Points | None = None,
) -> Tensor:
    """The LLR of each of the scheme's equations, from the joint constellation of all users.

    For each combination x of the users' symbols, the distance is summed over the antennas r:

        d(x) = Σ_r |y_r − Σ_u h_ru x_u|² / noise_var_r

    An equation is 0 for half of the combinations, X0, and 1 for the others, X1. Then

        max-log:  llr = min_X1 d(x) − min_X0 d(x)
        exact:    llr = ln Σ_X0 exp(−d(x)) − ln Σ_X1 exp(−d(x))

    Both are differentiable.

    Args:
        y: complex `[..., symbols, antennas]`.
        h: complex `[..., symbols or 1, antennas, users]`.
        scheme: the users and the equations; up to 12 streams.
        noise_var: a number, or a tensor that broadcasts to `y`.
        method: `"max-log"` or `"exact"`.
        points: other constellations, laid out as by `scheme_points`.

    Returns:
        float `[..., equations, symbols]`.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> y, h = torch.tensor([[0j]]), torch.tensor([[[1 + 0j, 1 + 0j]]])  # A and B cancel.
        >>> nt.joint_llr(y, h, nt.Scheme.named("ncma-two-user")).tolist()  # Only A^B is known.
        [[0.0], [0.0], [-4.0]]
    """
    check_tensor("y", y, "complex", "symbols", "antennas")
    h, noise = align(y, h, noise_var, 2)
    batch = y.shape[:-2]
    y, h, noise = (t.reshape(batch.numel(), 1, *t.shape[len(batch) :]) for t in (y, h, noise))
    question = _question(y, h, scheme, method, None, points)
    if isinstance(noise_var, (Tensor, np.ndarray)) and not (
        noise.is_cpu or torch.compiler.is_compiling() or is_func_tensor(noise)
    ):
        check_noise(noise)  # The operator does so only where that stalls no device.
    llr: Tensor = demap(y, h, noise, *question)
    return llr.view(*batch, len(scheme.equations), y.shape[2])


class JointDemapper(nn.Module):
    """`joint_llr` as a `Demapper`: from an `Observation` to the LLRs of a scheme's equations.

    It also takes a `Prior`, and allows for the observation's `distortion`. Unlike a `Receiver`,
    it does not rescale an input whose level is extreme.

    Args:
        method: `"max-log"` or `"exact"`.
        points: other constellations; by default the scheme's.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> scheme, payload = nt.Scheme.named("ncma-two-user"), torch.ones(1, 2, 60).byte()
        >>> seen = nt.ideal_link(payload, scheme, 20, generator=torch.Generator().manual_seed(0))
        >>> llr = nt.JointDemapper("exact")(seen, scheme)
        >>> llr.shape, (llr < 0).byte().equal(nt.equation_bits(payload, scheme))
        (torch.Size([1, 3, 22, 48]), True)
    """

    def __init__(self, method: str = "max-log", *, points: Points | None = None) -> None:
        super().__init__()
        is_exact(method)
        self.method, self.points = method, points

    def forward(
        self, observation: Observation, scheme: Scheme, prior: Prior | None = None
    ) -> Tensor:
        """Posterior LLRs ``[..., equations, symbols, subcarriers]`` of the transmitted bits."""
        check_observation(observation)
        check_joint(scheme)
        flat = observation.flatten()
        rows = distorted_slots(flat)
        # The kernels whiten only the slots that need it. Their twins, which give gradients, do all.
        apart = rows and torch.is_grad_enabled() and 2 * len(rows) <= len(flat.y)
        llr = self._demap(flat, scheme, prior, rows != [] and not apart)
        if apart:
            some = None if prior is None else prior[rows]
            llr[rows] = self._demap(flat[rows], scheme, some, True)
        return llr.view(*observation.batch_shape, *llr.shape[1:])

    def _demap(self, flat: Observation, scheme: Scheme, prior: Prior | None, white: bool) -> Tensor:
        question = _question(flat.y, flat.h, scheme, self.method, prior, self.points)
        (scale, noise), shape = scale_and_noise(flat), flat.distortion if white else None
        if shape is not None and readable(noise):  # Whitening would turn a bad one into NaN.
            check_noise(noise)
        colour = (None,) * 3 if shape is None else (shape.gain, shape.level, shape.rest)
        llr: Tensor = demap_observed(flat.y, flat.h, noise, scale, *colour, *question)
        return llr


def check_users(h: Tensor, scheme: Scheme) -> None:
    check_scheme(scheme)
    if h.shape[-1] != len(scheme.users):
        users = len(scheme.users)
        remedy = f"; if it is from find_slots or FrontEnd, give that users={users}"
        raise InputError(
            f"h must end in an axis of the scheme's {users} users, got {h.shape[-1]}"
            + remedy * (h.shape[-1] > users)
        )


def _question(
    y: Tensor, h: Tensor, scheme: Scheme, method: str, prior: Prior | None, points: Points | None
) -> tuple[Any, ...]:
    """The operators' last arguments, checked."""
    check_joint(scheme)
    check_users(h, scheme)
    real = torch.float64 if y.dtype == torch.complex128 else torch.float32
    if prior is None:
        llr = y.new_empty(len(y), 0, *y.shape[1:3], dtype=real)
        rows = torch.empty(len(y), 0, dtype=torch.int64, device=y.device)
    elif not isinstance(prior, Prior):
        raise InputError(f"prior must be Prior(llr, equations), got {type(prior).__name__}")
    else:
        check_tensor("prior.llr", prior.llr, "float", len(y), "rows", *y.shape[1:3])
        check_tensor("prior.equations", prior.equations, "int64", *prior.llr.shape[:2])
        check_below("prior.equations", prior.equations, 1 << len(scheme.streams))
        llr, rows = prior.llr.to(real), prior.equations
    points = checked_points(points, scheme, y.device, y.dtype).to(y.dtype)
    return points, llr, rows, list(scheme.user_streams), list(scheme.equations), is_exact(method)
