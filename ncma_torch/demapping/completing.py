"""LLRs of more equations than a demapper was made for."""

import torch
from torch import Tensor, nn

from ncma_torch._constants import indices
from ncma_torch.demapping.joint import JointDemapper, Prior
from ncma_torch.demapping.socket import demap_with, takes_prior
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.observation import Observation

_ANALYTIC = JointDemapper()


def demap_all(
    demapper: nn.Module, own: Scheme, observation: Observation, scheme: Scheme, prior: Prior | None
) -> Tensor:
    """A new tensor with the LLRs of all of ``scheme``'s equations, in the observation's precision.

    ``demapper`` is asked for those of ``own``, and the max-log joint demapper gives the others. It
    gives all of them if there is a prior that ``demapper`` does not take.
    """
    if type(demapper) is JointDemapper:
        return demap_with(demapper, observation, scheme, prior)
    if prior is not None and not takes_prior(demapper):
        return demap_with(_ANALYTIC, observation, scheme, prior)
    llr = demap_with(demapper, observation, own, prior).to(observation.noise_var.dtype)
    others = tuple(e for e in scheme.equations if e not in own.equations)
    if others:
        rest = demap_with(_ANALYTIC, observation, scheme.replace(equations=others), prior)
        llr = torch.cat([llr, rest], 1)
    order = tuple(map((own.equations + others).index, scheme.equations))
    return llr.index_select(1, indices(order, llr.device))
