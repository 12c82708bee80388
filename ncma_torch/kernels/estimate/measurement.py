"""What the known cells of each symbol say about each user's phase."""

import torch
from torch import Tensor

from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.windows import columns


def measure_phase(
    cross: Tensor, tones: Tensor, channel: Tensor, noise: Tensor, cells: Cells, shared: bool
) -> tuple[Tensor, Tensor]:
    """Each user's measurements on the training symbols, and on each pilot of the data symbols.

    Args:
        cross: the training, despread.
        tones: ``[frames, antennas, data symbols, pilots]`` as received.
        shared: whether several users send on one pilot at once.
    """
    matched = channel.conj() / noise[:, None]
    training = (cross.flatten(-2) @ matched.flatten(-2)[..., None])[..., 0]
    sent, matched = cells.tones[: matched.shape[1]], columns(matched, cells.pilots)
    tones = (matched[..., None, :] * tones[:, None]).sum(2) * sent.conj()
    if shared:
        overlap = torch.einsum("furp,fvrp->fuvp", matched, columns(channel, cells.pilots))
        tones = _separate(tones, torch.einsum("fuvp,utp,vtp->ftuvp", overlap, sent.conj(), sent))
    return training, tones


def _separate(tones: Tensor, overlap: Tensor) -> Tensor:
    """Take from each user's measurement the part of the others who share its pilots.

    Args:
        tones: ``[frames, users, symbols, pilots]``.
        overlap: ``[frames, symbols, users, users, pilots]``: the users' matched filters on each
            other's signals.
    """
    gram = overlap.sum(-1)
    eye = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
    ridge = 1e-5 * gram.diagonal(0, -2, -1).real.sum(-1)[..., None, None] + 1e-6
    inverse = torch.linalg.inv_ex(gram + ridge * eye).inverse
    gains = inverse @ tones.sum(-1).mT[..., None]
    others = ((overlap * (1 - eye)[..., None]) * gains[:, :, None]).sum(-2)
    # Separating them costs precision, the more so the more alike their channels are.
    kept = 1 / (inverse.diagonal(0, -2, -1).real * (gram + ridge * eye).diagonal(0, -2, -1).real)
    return (tones - others.transpose(1, 2)) * kept.mT[..., None]
