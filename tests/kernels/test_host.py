"""The kernels for files, text and reports."""

import hashlib

import numpy as np
import pytest
import torch

from ncma_torch.kernels.channels import split_channels
from ncma_torch.kernels.digest import sha256
from ncma_torch.kernels.snr import reference, snr


@pytest.mark.parametrize("rows", [0, 1, 19])
def test_digests_equal_hashlib_s(backend, rows):
    for size in (*range(130), 1496):
        data = np.random.default_rng(size).integers(256, size=(rows, size), dtype=np.uint8)
        expected = [hashlib.sha256(row.tobytes()).digest() for row in data]
        assert [row.tobytes() for row in sha256(data)] == expected


@pytest.mark.parametrize("channels", [2, 3, 4, 9])
@pytest.mark.parametrize("count", [1, 15, 2100])
def test_channels_come_apart_bit_for_bit(backend, channels, count):
    bits = np.random.default_rng(0).integers(1, 1 << 63, size=(count, channels))
    rows = np.zeros((channels, count + 2), np.complex64)
    split_channels(bits.view(np.complex64), rows[:, 1:-1])
    assert np.array_equal(rows.view(np.int64), np.pad(bits.T, ((0, 0), (1, 1))))


@pytest.mark.parametrize("level", [0, 1e-3, 1, 1e12])
@pytest.mark.parametrize(("slots", "antennas", "used"), [(0, 2, 52), (30, 1, 9), (2, 3, 832)])
def test_snrs_equal_their_twin_s(native_backend, generator, level, slots, antennas, used):
    channel = level * torch.randn(slots, 3, antennas, used, dtype=torch.cfloat, generator=generator)
    noise = 0.1 + torch.rand(slots, antennas, used, generator=generator)
    arguments = channel.conj(), noise, torch.arange(1, used, 2)
    torch.testing.assert_close(snr(*arguments), reference.snr(*arguments), rtol=1e-4, atol=0)


def test_the_snrs_are_a_sound_operator(generator):
    channel = torch.randn(2, 3, 2, 5, dtype=torch.cfloat, generator=generator)
    torch.library.opcheck(snr, (channel, torch.ones(2, 2, 5), torch.arange(4)))
