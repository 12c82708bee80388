"""The kernels for files and text."""

import hashlib

import numpy as np
import pytest

from ncma_torch.kernels.channels import split_channels
from ncma_torch.kernels.digest import sha256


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
