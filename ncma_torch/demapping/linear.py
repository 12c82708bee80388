"""One user at a time: a linear filter against the others, and then its own LLRs."""

import torch
from torch import Tensor

from ncma_torch._checks import readable
from ncma_torch.demapping.joint import JointDemapper
from ncma_torch.kernels.demap.reference import check_noise
from ncma_torch.kernels.equalise import equalise
from ncma_torch.modulation.mapper import user_alone
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.modulator import power
from ncma_torch.ofdm.observation import Observation, distorted_slots

_DEMAPPER = JointDemapper()


def without_colour(observation: Observation) -> Observation:
    """One batch axis of slots whose noise is independent between the antennas."""
    if readable(observation.noise_var):
        check_noise(observation.noise_var)
    return observation if distorted_slots(observation) == [] else observation.whitened()


def user_llr(
    observation: Observation, scheme: Scheme, method: str, user: int, slots: Tensor, others: Tensor
) -> Tensor:
    """Max-log LLRs ``[chosen, the user's streams, symbols, subcarriers]``.

    Args:
        observation: from :func:`without_colour`.
        method: ``"lmmse"``, ``"zf"``, or ``"antennas"``, which adds up the antennas' LLRs, each
            scaled by its own interference plus noise.
        slots: int64 ``[chosen]``.
        others: bool ``[chosen, users]``: who interferes. The user's own column does not count.
    """
    y, h, noise = observation.y, observation.h, observation.noise_var
    if method == "antennas":
        h, keep = h[slots], torch.arange(h.shape[-1], device=h.device) != user
        interference = (power(h) * (others & keep)[:, None, None, None]).sum(-1)
        alone = Observation(y[slots], h[..., user, None], noise[slots] + interference)
    else:
        output, gain = equalise(y, h, noise, slots, others, user, method == "zf")
        alone = Observation(output[..., None], gain[..., None, None])
    llr: Tensor = _DEMAPPER(alone, user_alone(scheme, user, y.device))
    return llr


def linear_llr(observation: Observation, scheme: Scheme, method: str) -> Tensor:
    """:func:`user_llr` of every stream in every slot, with nobody cancelled."""
    white, users = without_colour(observation), len(scheme.users)
    slots = torch.arange(len(white.y), device=white.y.device)
    others = torch.ones(len(slots), users, dtype=torch.bool, device=slots.device)
    return torch.cat([user_llr(white, scheme, method, u, slots, others) for u in range(users)], 1)
