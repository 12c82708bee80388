"""A Wiener filter over time and frequency, which learns its own delay profile and Doppler spread.

One user's gain at an antenna is ``h(t, k) = phase(t) Σ b_m(t) f_r(k) c_mr``. The ``b`` are the
eigenvectors of a Doppler spread and the ``f`` those of a delay profile, so the ``c`` are few. Each
round solves for them, and then moves spread, profile and phase towards a higher likelihood.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ncma_torch.kernels.estimate import tracking
from ncma_torch.kernels.phasors import TINY, power
from ncma_torch.kernels.wiener import priors
from ncma_torch.kernels.wiener.tables import PATHS, Delays, Tables

ROUNDS = 4
LOADING = 1e-5  # Of a diagonal, so that single precision bears any SNR.


class Fit(NamedTuple):
    """Of ``N`` senders: the users of one slot after another.

    Attributes:
        gains: complex ``[N, antennas, symbols, used]``, without the phase.
        error: ``[N, data symbols, used]``: the variance of those.
        phase: unit complex ``[N, symbols]``.
        frequency, doppler: ``[N]`` in cycles per sample.
    """

    gains: Tensor
    error: Tensor
    phase: Tensor
    frequency: Tensor
    doppler: Tensor


def wiener(
    tables: Tables,
    group: int,
    users: int,
    matched: Tensor,
    energy: Tensor,
    channel: Tensor,
    phase: Tensor,
    frequency: Tensor,
    doppler: Tensor,
) -> Fit:
    """All is in units of each antenna's noise. To gradients, what the rounds learn is constant.

    Args:
        group: that of all these slots.
        matched: complex ``[N, antennas, symbols, used]``: ``conj(x) y``.
        energy: ``[N, symbols, used]``: ``|x|²``; zero where nothing is known.
        channel: complex ``[N, antennas, used]``: a first estimate, which stands still.
        phase, frequency, doppler: first guesses.
    """
    cells, filters, delays, (spreads, all_shapes, ratios), speeds = tables[:5]
    terms, top = tables.terms[group], tables.tops[group]
    with torch.no_grad():
        first = _banded(channel, delays)
        ramp, profile = priors.first_profile(first, delays, cells.fft_size)
        vectors = torch.linalg.eigh(_covariance(delays.paths, profile)).eigenvectors[..., -PATHS:]
        paths, basis = vectors.mT @ delays.paths, delays.basis @ vectors.to(matched.dtype)
        pairs = torch.view_as_real(basis.conj()[..., None] * basis[..., None, :]).flatten(2)
        basis = basis[:, None] * ramp[..., None]  # [N, bands, width, paths]
        # What lies beyond those eigenvectors is not followed. Its first estimate goes stale, and
        # what it then misses counts as noise.
        rest = _used(first - first @ basis.conj() @ basis.mT, delays)[:, :, None]
        missed = power(rest).mean((1, 2, 3))[:, None]
        kept = torch.special.bessel_j0(2 * math.pi * doppler[:, None] * cells.times)
        rest, missed = rest * kept[:, None, :, None], missed * (1 - kept.square())
        weight = 1 / (1 + energy * missed[..., None])
        phase, frequency = phase.detach(), frequency.detach()

    matched = (matched - rest * (energy * phase[..., None])[:, None]) * weight[:, None]
    energy = energy * weight
    score = _banded(matched.flatten(1, 2), delays) @ basis.conj()
    score = score.unflatten(2, matched.shape[1:3])  # [N, bands, antennas, symbols, paths]
    gram = _banded(energy, delays) @ pairs[:, None]  # [N, bands, symbols, 2 paths²]

    def solved(place: Tensor, profile: Tensor, phase: Tensor) -> tuple[Tensor, ...]:
        shapes = all_shapes[place, :, :terms]
        root = torch.linalg.cholesky_ex(_covariance(paths, profile)).L
        white = torch.linalg.solve_triangular(root, priors.eye(root), upper=False)
        turned = score * phase.conj()[:, None, None, :, None]
        mean, covariance = _posterior(turned, gram, shapes, white.mT @ white)
        return shapes.to(mean.dtype)[:, None, None] @ mean, mean, covariance, white

    place = torch.searchsorted(spreads, doppler.contiguous()).clamp(max=top)
    with torch.no_grad():
        for _ in range(ROUNDS):
            course, mean, covariance, white = solved(place, profile, phase)
            evidence = priors.Evidence.of(mean, covariance, white)
            profile = profile * evidence.growth(white @ paths)
            place = priors.likeliest(evidence.fits(ratios[place, :, :terms]), place, top, users)
            # The turn that all paths share belongs to the oscillator.
            steps = (course[..., 1:, :] * course[..., :-1, :].conj()).imag.sum((1, 2, 3, 4))
            level = power(course[..., 1:, :]).sum((1, 2, 4)) @ cells.times.diff()
            change = steps / (2 * math.pi * level + TINY)
            frequency = frequency + change
            measured = (score * course.conj()).sum((1, 2, 4)) * tracking.turn(change, cells.times)
            phase = torch.where(
                speeds.wanders[place, None] > 0,
                tracking.smooth_phase(measured, frequency, cells, filters),
                tracking.turn(frequency, cells.times),
            )
    course, _, covariance, _ = solved(place, priors.pooled(profile, users), phase)
    gains = _used(course.flatten(2, 3) @ basis.mT, delays).unflatten(1, matched.shape[1:3])
    shapes = all_shapes[place, cells.training_symbols :, :terms]
    error = _error(covariance.detach(), shapes, basis, delays)
    error = error + missed[:, cells.training_symbols :, None]
    return Fit(gains + rest, error, phase, frequency, spreads[place])


def _covariance(paths: Tensor, profile: Tensor) -> Tensor:
    matrix = (paths * profile[:, None]) @ paths.mT
    return matrix + LOADING * matrix.diagonal(0, 1, 2).sum(-1)[:, None, None] * priors.eye(matrix)


def _posterior(
    score: Tensor, gram: Tensor, shapes: Tensor, precision: Tensor
) -> tuple[Tensor, Tensor]:
    """The coefficients ``[N, bands, antennas, terms, paths]``, and the covariance that the antennas
    share, ``[N, bands, terms, paths, terms, paths]``."""
    sizes = terms, paths = shapes.shape[-1], score.shape[-1]
    products = (shapes[..., None] * shapes[..., None, :]).flatten(2)
    blocks = (products.mT[:, None] @ gram).unflatten(2, (terms, terms))
    blocks = torch.view_as_complex(blocks.unflatten(-1, (paths, paths, 2)))
    blocks.diagonal(0, 2, 3).add_(precision[:, None, ..., None])
    matrix = blocks.transpose(3, 4).reshape(*gram.shape[:2], terms * paths, -1)
    matrix.diagonal(0, 2, 3).mul_(1 + LOADING)
    covariance = torch.cholesky_inverse(torch.linalg.cholesky_ex(matrix).L)
    mean = (shapes.mT.to(score.dtype)[:, None, None] @ score).flatten(3) @ covariance.mT
    return mean.unflatten(3, sizes), covariance.unflatten(3, sizes).unflatten(2, sizes)


def _error(covariance: Tensor, shapes: Tensor, basis: Tensor, delays: Delays) -> Tensor:
    """The posterior variance, as its mean on each symbol times its profile over the subcarriers."""
    terms = covariance.diagonal(0, 3, 5).real.sum((1, 4))
    by_symbol = ((shapes @ terms) * shapes).sum(-1).clamp(min=0)
    overlap = shapes.mT @ shapes / shapes.shape[1]
    paths = (covariance * overlap[:, None, :, None, :, None]).sum((2, 4))
    by_carrier = ((basis @ paths) * basis.conj()).real.sum(-1).clamp(min=0)
    by_symbol = by_symbol / (by_symbol.mean(-1, keepdim=True) + TINY)
    return by_symbol[..., None] * _used(by_carrier[:, :, None], delays)


def _banded(values: Tensor, delays: Delays) -> Tensor:
    """From ``[N, rows, used]`` to ``[N, bands, rows, width]``."""
    grid = values.new_zeros(*values.shape[:2], delays.bands * len(delays.basis))
    return (
        grid.index_copy(2, delays.places, values).unflatten(2, (delays.bands, -1)).transpose(1, 2)
    )


def _used(values: Tensor, delays: Delays) -> Tensor:
    """The reverse."""
    grid = values.transpose(1, 2).flatten(2)
    return grid.gather(2, delays.places.expand(*grid.shape[:2], -1))
