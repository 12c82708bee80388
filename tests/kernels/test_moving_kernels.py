"""The C kernels for moving users against their twins."""

import functools
from dataclasses import replace

import pytest
import torch

import ncma_torch as nt
from ncma_torch.kernels import wiener
from support.gpu_cases import wiener as filter_cases

WIDE = {"fft_size": 128, "prefix": 32, "carriers": 69, "pilots": 9}
FRAMES = {  # Layout, users, cycles of Doppler shift in a frame, slots, antennas and SNR.
    "usual": lambda: (nt.air_layout(), 3, 0.15, 19, 2, 3),
    "fast": lambda: (replace(nt.air_layout(), data_symbols=25), 2, 0.9, 5, 1, 15),
    "two bands": lambda: (nt.air_layout(20, **WIDE), 2, 0.7, 2, 3, 40),
    "drifting": lambda: (nt.air_layout(400), 1, 0.3, 2, 2, 10),
    "many users": lambda: (nt.air_layout(20, users=5), 5, 0.2, 4, 2, 10),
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


def test_the_wiener_filter_gives_a_slot_the_same_bits_in_any_batch(native_backend):
    (_, given, _), _ = filtered("usual")
    whole = wiener.follow(*given)
    for some in slice(5, 6), slice(7, None), slice(0):
        part = wiener.follow(*(each[some] for each in given[:8]), *given[8:])
        assert all(torch.equal(own, each[some]) for own, each in zip(part, whole, strict=True))
