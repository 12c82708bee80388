"""Perfect channel knowledge on the waveform link, as a reference for receivers that estimate."""

import math

import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.channel.collision import Collision
from ncma_torch.channel.nodes import node_weights
from ncma_torch.errors import InputError
from ncma_torch.kernels.distortion import distortion
from ncma_torch.kernels.estimate.noise import estimate_noise
from ncma_torch.kernels.frames.windows import read_grid
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.cleaning import cleaned
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.modulator import angle, power, rotation
from ncma_torch.ofdm.observation import Distortion, Observation

_GAUSS = 12**-0.5


def true_observation(collision: Collision, symbols: Tensor, layout: FrameLayout) -> Observation:
    """The same samples with the true timing, channel and phase of every user.

    It has the front end's remedies too, so that it is never behind: tones and clicks are removed,
    the common frequency offset is undone, and the windows lie where the paths overlap least. Noise
    and distortion are measured against the ``symbols`` that were sent, ``[slots, users, data
    symbols, data subcarriers]``.
    """
    size, count = layout.fft_size, layout.data_symbols
    if collision.response.shape[-1] != size:
        raise InputError(
            f"the collision has {collision.response.shape[-1]} bins, and the layout {size}; "
            "give waveform_link the same layout"
        )
    signal = cleaned(collision.samples.contiguous(), layout)
    cells = cells_of(layout, signal.samples.dtype, device := signal.samples.device)
    responses = collision.responses
    responses = collision.response[..., None, :] if responses is None else responses
    late, kept = _window(responses, cells.bins, layout.prefix)
    firsts = indices(layout.starts[-count:], device) + late[:, None]
    steps = (collision.carrier[..., 1:] * collision.carrier[..., :-1].conj()).sum(-1)
    common = angle((steps * power(responses).sum((1, 3, 4))).sum(1)) / (2 * math.pi)
    rows, places = torch.arange(len(late), device=device), collision.start[:, None] + firsts
    y = read_grid(signal.samples, rows, places, common, cells, signal.offset)[..., cells.data]
    if (share := signal.blanked(rows, places, size)) is not None:
        y = y / (1 - share[..., None]).clamp(min=0.05)

    numbers, within = cells.subcarriers[cells.data], torch.arange(size, device=device)
    shift = collision.drift[..., None] * (firsts[:, None] + (size - layout.length) / 2)
    turn = rotation(2 * math.pi / size * (shift + late[:, None, None])[..., None] * numbers)
    windows = collision.carrier.unfold(-1, size, 1)
    carrier = windows[rows[:, None], :, firsts.clamp(0, windows.shape[2] - 1)]
    undone = rotation(-2 * math.pi * common[:, None, None, None] * (within - (size - 1) / 2))
    turn = turn * (carrier * undone).mean(-1).mT[..., None]
    channel = kept[..., cells.data]
    if collision.times is not None:
        channel = _in_windows(channel, collision.times, firsts, size)
    h = channel * turn[:, None]
    errors = power(y - (h * symbols[:, None]).sum(2)).mean(-2)
    noise = estimate_noise(errors, count, power(y).mean((1, 2, 3)))
    gain, level, rest = _distortion(y, symbols * turn, channel, noise)
    shape = Distortion(gain, level, rest.mT[:, :, None])
    y, h = y.permute(0, 2, 3, 1), h.permute(0, 3, 4, 1, 2)
    return Observation(y, h, noise.mT[:, None], distortion=shape)


def _in_windows(responses: Tensor, times: Tensor, firsts: Tensor, size: int) -> Tensor:
    """From the responses at ``times`` to their means over windows, by Gauss's two-point rule."""
    middles, span = firsts.to(times.dtype) + (size - 1) / 2, times[:, :1] + times[:, -1:]
    one, two = (node_weights(middles + size * s, times.shape[1], span) for s in (-_GAUSS, _GAUSS))
    return torch.einsum("stn,saunf->sautf", ((one + two) / 2).to(responses.dtype), responses)


def _distortion(y: Tensor, sent: Tensor, channel: Tensor, noise: Tensor) -> tuple[Tensor, ...]:
    """For ``channel`` ``[slots, antennas, users, symbols or 1, subcarriers]``."""
    mean = channel.mean(3, keepdim=True)
    if channel.shape[3] == 1:
        return tuple(distortion(y, sent, mean[..., 0, :].transpose(1, 2), noise))
    # The fit takes one channel for all symbols. So it sees the frame as one wide symbol, and
    # bursts are found with the motion taken out.
    wide = y.flatten(2)[:, :, None], sent.flatten(2)[:, :, None], channel.flatten(3).transpose(1, 2)
    gain, level, rest = distortion(*wide, noise.repeat(1, 1, y.shape[2]))
    bursts = _distortion(y - ((channel - mean) * sent[:, None]).sum(2), sent, mean, noise)[2]
    return gain, level, rest * bursts / bursts.amin(-1, keepdim=True)


def _window(response: Tensor, bins: Tensor, prefix: int) -> tuple[Tensor, Tensor]:
    """How late the best window is ``[slots]``, and the response on ``bins`` that it keeps.

    A path that lies so many samples outside the prefix loses that share of the symbol.
    """
    size, device = response.shape[-1], response.device
    steps = torch.arange(size, device=device)
    early = min(size // 4, (size - prefix) // 2)
    delays = (steps + early) % size - early
    lates = torch.arange(-prefix, size // 2, device=device)[:, None]
    outside = (delays - lates - prefix).clamp(min=0) + (lates - delays).clamp(min=0)
    # The taper keeps the side lobes of a path between two samples from passing for far paths.
    taper = torch.hann_window(size, device=device).roll(size // 2)
    profile = power(torch.fft.ifft(response * taper)).sum((1, 2, 3))
    centred = 1e-4 * (delays - lates - prefix / 2).square() / (prefix + 1)  # It settles ties.
    best = (profile @ (outside + centred).T.to(profile.dtype)).argmin(-1)
    lost = torch.fft.fft(torch.fft.ifft(response) * outside[best][:, None, None, None] / size)
    return lates[best, 0], (response - lost)[..., bins]
