"""The search for repeats in plain torch."""

import torch
from torch import Tensor
from torch.nn import functional

from ncma_torch._precision import own_precision
from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.frames.windows import centre
from ncma_torch.kernels.phasors import TINY, power

FLAT = 1e-7  # Of the DC's power: what rounding leaves of constant samples must not count.


def count_places(samples: Tensor, size: int, lead: int) -> int:
    return (samples.shape[-1] - size) // (size // 4) + lead + 1


def new_outputs(samples: Tensor, size: int, lead: int) -> tuple[Tensor, Tensor]:
    shape = samples.shape[0], count_places(samples, size, lead)
    return samples.new_empty(shape, dtype=samples.dtype.to_real()), samples.new_empty(shape)


@conjugating
def detect(
    samples: Tensor, offset: Tensor, weights: Tensor, size: int, lead: int
) -> tuple[Tensor, Tensor]:
    shares = _similarity(centre(samples, offset[..., None]), size, size // 4).mean(1)
    rails = functional.pad(torch.stack([shares.real, shares.imag]), (lead, weights.shape[-1]))
    with own_precision(samples.device):
        rails = functional.conv1d(rails.flatten(0, 1)[:, None], weights[:, None])
    shares = torch.complex(*rails.chunk(2))
    sizes = power(shares).sqrt()
    return (sizes[:, 1:].sum(1) - sizes[:, 0]).relu(), shares[:, 1:].sum(1)


def _similarity(samples: Tensor, lag: int, hop: int) -> Tensor:
    """Correlation at ``lag`` in each block of ``hop`` samples, over that block's own energy.

    So a loud neighbour counts for no more than a weak frame. DC is the mean of the four blocks
    from this one on, so that nothing depends on samples far away.
    """
    blocks = (samples.shape[-1] - lag) // hop
    mean = samples.unfold(-1, 4 * hop, hop)[..., :blocks, :].mean(-1, keepdim=True)
    pair = [samples[..., at : at + blocks * hop].unflatten(-1, (blocks, hop)) for at in (0, lag)]
    pair = [x - mean for x in pair]
    norms = [torch.linalg.vector_norm(torch.view_as_real(x).flatten(-2), dim=-1) for x in pair]
    energy = (norms[0].square() + norms[1].square()) / 2 + FLAT * power(mean[..., 0])
    return (pair[1] * pair[0].conj()).sum(-1) / (energy + TINY)
