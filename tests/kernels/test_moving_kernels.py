"""The C kernels for moving users against their twins."""

import functools
from dataclasses import replace

import pytest
import torch

import ncma_torch as nt
from ncma_torch.kernels import wiener
from ncma_torch.kernels.estimate.gains import data_channel
from ncma_torch.kernels.estimate.gains import reference as gains_twin
from ncma_torch.kernels.estimate.steps import as_kernel
from ncma_torch.kernels.refine import moving_scores
from ncma_torch.kernels.spreads import spread_terms, unexplained
from ncma_torch.ofdm.cells import cells_of
from support.gpu_cases import refine as score_cases
from support.gpu_cases import spreads as spread_cases
from support.gpu_cases import wiener as filter_cases
from support.gpu_cases.estimate import KINDS

WIDE = {"fft_size": 128, "prefix": 32, "carriers": 69, "pilots": 9}
FRAMES = {  # Layout, users, cycles of Doppler shift in a frame, slots, antennas and SNR.
    "usual": lambda: (nt.air_layout(), 3, 0.15, 19, 2, 3),
    "fast": lambda: (replace(nt.air_layout(), data_symbols=25), 2, 0.9, 5, 1, 15),
    "two bands": lambda: (nt.air_layout(20, **WIDE), 2, 0.7, 2, 3, 40),
    "drifting": lambda: (nt.air_layout(400), 1, 0.3, 2, 2, 10),
    "many users": lambda: (nt.air_layout(20, users=5), 5, 0.2, 4, 2, 10),
    "most antennas": lambda: (nt.air_layout(20, users=8), 8, 0.2, 1, 64, 10),
    "widest": lambda: (nt.air_layout(fft_size=1024, prefix=72, carriers=832), 2, 0.2, 1, 2, 20),
}


@functools.cache
def filtered(frame):
    cases = filter_cases.arguments(*FRAMES[frame]())
    return [(name, given, filter_cases.TWINS[name](*given)) for name, given in cases.items()]


def assert_alike(found, expected, tolerance):
    """In each slot, by the norm."""
    for own, twin in zip(found, expected, strict=True):
        error, size = (each.reshape(len(each), -1).norm(dim=1) for each in (own - twin, twin))
        assert own.shape == twin.shape and (error <= tolerance * size).all(), error / size


@pytest.mark.parametrize("frame", FRAMES)
def test_the_wiener_filter_equals_its_twin(frame, native_backend):
    for name, given, expected in filtered(frame):
        assert_alike(getattr(wiener, name)(*given), expected, 5e-3)


def test_an_absent_user_gets_no_gain_and_no_doppler_spread(native_backend):
    (_, (matched, energy, channel, *rest), _), _ = filtered("usual")
    present = torch.tensor([1, 0, 1])[:, None, None]
    given = matched * present[..., None], energy, channel * present, *rest
    found = wiener.reference.Followed(*wiener.follow(*given))
    for values in found.channel, found.variation, found.doppler:
        assert values[:, 0].any() and not values[:, 1].any()
    assert_alike(found, wiener.reference.follow(*given), 5e-3)


def test_the_wiener_filter_gives_a_slot_the_same_bits_in_any_batch(native_backend):
    (_, given, _), _ = filtered("usual")
    whole = wiener.follow(*given)
    for some in slice(5, 6), slice(7, None), slice(0):
        part = wiener.follow(*(each[some] for each in given[:8]), *given[8:])
        assert all(torch.equal(own, each[some]) for own, each in zip(part, whole, strict=True))


@functools.cache
def scored(kind):
    return score_cases.arguments(kind, **KINDS[kind])["moving_scores"]


@pytest.mark.parametrize("kind", KINDS)
def test_scores_and_gains_equal_their_twins(kind, native_backend):
    given = scored(kind)
    assert_alike(moving_scores(*given), score_cases.TWINS["moving_scores"](*given), 1e-4)
    for variation in given[9], None:
        gains = *given[5:8], variation, *given[10:]
        assert_alike([data_channel(*gains)], [as_kernel(gains_twin.data_channel)(*gains)], 1e-5)


@functools.cache
def reported():
    """Estimates, and pairs of slots that lie on either side of a verdict."""
    estimates, edges = list(spread_cases.examples()), []
    for p, moves in zip(estimates, (True, False), strict=True):
        given = spread_cases.unexplained_arguments(p, moves, cells_of(p.layout, *spread_cases.CPU))
        edges.append(spread_cases.on_the_edge(given, 2, lambda h, amount: h * (1 - amount)))
        edges.append(spread_cases.on_the_edge(given, 7, torch.mul))
    return estimates, edges


def test_the_reported_spreads_equal_their_twins(native_backend):
    estimates, edges = reported()
    for p, doppler in zip(estimates, (torch.arange(6.0).view(2, 3), None), strict=True):
        given = torch.cat([p.channel, 0 * p.channel]), p.noise_var.expand(2, -1, -1), doppler
        given += cells_of(p.layout, *spread_cases.CPU).subcarriers, p.layout.fft_size
        expected = spread_cases.TWINS["spread_terms"](*given)
        found = spread_terms(*given)
        torch.testing.assert_close(found[:3], expected[:3], rtol=1e-5, atol=0)
        # The last term is a small difference of two sums of this size, with their rounding.
        size = expected[2] * p.layout.fft_size**2 / (2 * torch.pi**2)
        assert ((found[3] - expected[3]).abs() <= 2e-6 * size).all()
    for given in edges:
        assert unexplained(*given).tolist() == [False, True]
        assert not unexplained(*given, torch.tensor([True, False])).any()
