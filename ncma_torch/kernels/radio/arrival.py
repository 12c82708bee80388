"""The waveform link from the users' waveforms to the antennas' spectra, stage by stage.

``y(t) = Σ w[k](t) (h[k] * x)(t)`` over a few nodes in time. A still channel has one.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch._precision import own_precision
from ncma_torch.kernels.radio import gpu, stages
from ncma_torch.kernels.registration import register

_CACHED, _AT_ONCE = 1 << 20, 1 << 25  # Values of a response on a CPU, and elsewhere.
_NODES = 8  # So many go through a GPU together, however large the batch.

RADIOS = (
    "Tensor shares, Tensor? steps, Tensor? earlier, float offset, float deviation, float iq_db,"
    " float iq_degrees, float drive, int terms, int count"
)
radiate = register(
    f"radiate(Tensor x, {RADIOS}) -> (Tensor, Tensor)",
    stages.radiate,
    None,
    gpu.radiate,
    differentiable=True,
)
propagate = register(
    "propagate(Tensor spectra, Tensor channel, Tensor? paths, Tensor error, Tensor delay,"
    " Tensor gain) -> Tensor",
    stages.propagate,
    None,
    gpu.propagate,
    differentiable=True,
)


def arrive(
    x: Tensor,
    channel: Tensor,
    paths: Tensor | None,
    across: Tensor | None,
    weights: Tensor | None,
    error: Tensor,
    delay: Tensor,
    gain: Tensor,
    *radios: Any,
) -> tuple[Tensor, Tensor]:
    """The spectra ``[slots, antennas, bins]`` of ``[slots, users, samples]``, and its carriers.

    Args:
        channel, paths: as for ``response``; the first is ``[slots, antennas, nodes, users, ...]``.
        across: ``[bins of a band, points]``, if ``paths`` has only some points in each band: their
            shares in each bin.
        weights: ``[nodes, bins]``: the nodes' shares in each sample, if there are several.
        error, delay, gain: as for ``superpose``.
        radios: the other arguments of ``radiate``.
    """
    powers, carrier = radiate(x.flatten(0, 1), *radios)
    spectra = torch.fft.fft(powers.unflatten(0, x.shape[:2]))

    def through(some: slice) -> Tensor:
        h, taps = channel[:, :, some].flatten(1, 2), paths
        if across is not None:
            h, taps = _interpolated(stages.response(h, paths), across), None
        spectrum: Tensor = propagate(spectra, h, taps, error, delay, gain)
        return spectrum

    if weights is None:
        return through(slice(1)), carrier.view(x.shape)
    (slots, antennas, nodes, users, _), bins = channel.shape, spectra.shape[-1]
    limit, least = (_CACHED, 1) if x.is_cpu else (_AT_ONCE, _NODES)
    group = max(limit // (slots * antennas * users * bins), least)
    total, weights = gain.new_zeros(slots, antennas, bins, 2), weights[..., None].repeat(1, 1, 2)
    for first in range(0, nodes, group):
        some = slice(first, first + group)
        each = torch.view_as_real(torch.fft.ifft(through(some), norm="forward"))
        for samples, weight in zip(
            each.unflatten(1, (antennas, -1)).unbind(2), weights[some], strict=True
        ):
            total = total.addcmul(samples, weight)
    return torch.fft.fft(torch.view_as_complex(total), norm="forward"), carrier.view(x.shape)


def _interpolated(h: Tensor, across: Tensor) -> Tensor:
    both = torch.eye(2, dtype=across.dtype, device=h.device)[:, None]
    rails = (across.T[:, None, :, None] * both).reshape(2 * across.shape[1], -1)
    with own_precision(h.device):
        full = torch.view_as_real(h).view(-1, len(rails)) @ rails
    return torch.view_as_complex(full.view(*h.shape[:-1], -1, 2))
