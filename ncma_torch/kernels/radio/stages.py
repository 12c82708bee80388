"""The waveform link's stages, from the users' radios to the base station's converter.

Nothing is drawn here. A ``share`` is a uniform draw from 0 to 1.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch._precision import own_precision
from ncma_torch.kernels.phasors import TINY, rotation
from ncma_torch.kernels.radio import reference


def between(low: float, high: float, shares: Tensor) -> Tensor:
    return low + (high - low) * shares if low else high * shares


def energy(x: Tensor) -> Tensor:
    """Of each signal, ``[..., 1]``. To gradients it is a constant."""
    rails = torch.view_as_real(x.detach().resolve_conj()).flatten(-2)
    return rails.norm(dim=-1, keepdim=True).square()


def radiate(
    x: Tensor,
    shares: Tensor,
    steps: Tensor | None,
    earlier: Tensor | None,
    offset: float,
    deviation: float,
    iq_db: float,
    iq_degrees: float,
    drive: float,
    terms: int,
    count: int,
) -> tuple[Tensor, Tensor]:
    """What radios make of ``[rows, samples]``: its ``time_powers``, and their gain at each sample.

    The carrier's phase is zero at the first of the ``count`` samples.

    Args:
        shares: ``[3, rows]``, of the limits ``iq_db``, ``iq_degrees`` and ``offset`` either way.
            With only the last, the radios are linear.
        steps, earlier: of the phase noise, over its ``deviation`` in cycles: ``[rows, samples]``,
            and ``[rows]`` for the time before the signal.
        drive: as for ``amplify``.
    """
    if len(shares) == 1:
        linear = (energy(x)[:, 0] > 0).to(x.dtype)
    else:
        gain = 10 ** (between(-iq_db, iq_db, shares[0]) / 20)
        skew = between(-iq_degrees, iq_degrees, shares[1]).deg2rad()
        x, linear = reference.amplify(x, gain * rotation(skew), drive)
    offsets, lead = between(-offset, offset, shares[-1]), (count - x.shape[-1]) // 2
    start = offsets * lead
    if earlier is not None:
        start = start + deviation * (earlier * lead**0.5)
    steps = offsets.new_zeros(x.shape) if steps is None else steps
    carrier = reference.oscillate(steps, start, offsets, deviation)
    return reference.time_powers(x, carrier, terms, count), carrier * linear[:, None]


def response(channel: Tensor, paths: Tensor | None) -> Tensor:
    """``channel`` itself, or that of its taps ``[..., taps]`` with ``paths`` ``[taps, bins]``."""
    if paths is None:
        return channel
    # As a product of real matrices, which is several times faster on a CPU.
    basis = torch.view_as_real(torch.stack([paths, 1j * paths], 1)).view(2 * len(paths), -1)
    with own_precision(paths.device):
        rails = torch.view_as_real(channel.contiguous()).flatten(-2) @ basis
    return torch.view_as_complex(rails.unflatten(-1, (-1, 2)))


def propagate(
    spectra: Tensor,
    channel: Tensor,
    paths: Tensor | None,
    error: Tensor,
    delay: Tensor,
    gain: Tensor,
) -> Tensor:
    """``superpose``, through a :func:`response` that need not be stored."""
    return reference.superpose(spectra, response(channel, paths), error, delay, gain)


def interfere(
    spectrum: Tensor,
    shares: Tensor,
    gains: Tensor,
    values: Tensor,
    level: Tensor,
    share: float,
    low: int,
    high: int,
    fft_size: int,
) -> Tensor:
    """Add ``values`` ``[slots, some bins]`` to a ``share`` of ``[slots, antennas, bins]``.

    Args:
        shares: ``[2, slots]``: of the subcarriers from ``low`` up to ``high``, for the first that
            is hit; and for whether any is.
        gains, level: the interferer's channel ``[slots, antennas]`` and mean power ``[slots]``.
    """
    count, bins = spectrum.shape[-1], values.shape[-1]
    first = between(low, high, shares[0, :, None, None]).floor() - 0.5
    places = (first * count / fft_size).ceil().long() + torch.arange(bins, device=first.device)
    gains = gains * (shares[1, :, None] < share) * (level[:, None] * count / bins).sqrt()
    added = gains[..., None] * values[:, None]
    return spectrum.scatter_add(-1, places.expand_as(added) % count, added)


def sample(
    spectrum: Tensor,
    noise: Tensor,
    signal: Tensor,
    angle: Tensor | None,
    dc: float,
    spurs: Sequence[Tensor],
    bits: float | None,
    length: int,
    start: Tensor | None,
    kept: int,
) -> Tensor:
    """``kept`` samples of unitary spectra ``[slots, antennas, bins]`` about a frame in the middle.

    Args:
        noise, spurs: add to the samples.
        signal, angle: ``[slots, antennas, 1]``: the power of which the DC offset has ``dc`` times
            as much, and its share of a turn.
        bits: of the converter, whose scale follows the frame's ``length`` samples.
        start: ``[slots]``: the samples kept before each frame. By default none are kept after it.
    """
    samples, before = torch.fft.ifft(spectrum, norm="ortho"), (spectrum.shape[-1] - length) // 2
    samples += noise
    if angle is not None:
        samples += (signal * dc).sqrt() * rotation(2 * math.pi * angle)
    for spur in spurs:
        samples = samples + spur
    if bits is not None:
        samples = convert(samples, energy(samples[..., before : before + length]) / length, bits)
    if start is None:
        return samples.roll(kept - length - before, -1)[..., :kept].contiguous()
    places = (before - start)[:, None, None] + torch.arange(kept, device=samples.device)
    return samples.gather(-1, places.expand(-1, samples.shape[1], -1))


def convert(samples: Tensor, level: Tensor, bits: float) -> Tensor:
    """Quantise samples of power ``level``. Gradients pass as if nothing had happened."""
    step = 8 * (level / 2).sqrt() / 2**bits + TINY
    rounded = reference.digitise(samples.flatten(0, -2), step.flatten(), 2.0 ** (bits - 1))
    return rounded.view(samples.shape)
