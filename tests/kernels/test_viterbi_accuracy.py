"""The native decoder against its plain torch twin, which has float metrics."""

import functools

import pytest
import torch

from ncma_torch.coding.convolutional import GENERATORS, conv_encode
from ncma_torch.coding.viterbi import viterbi_decode
from ncma_torch.kernels import native
from ncma_torch.kernels.viterbi import reference

K = 250
PLACE = torch.arange(2 * K + 12)


def received(frames, amplitude, k=K):
    """The same bits and noise at each call, so that decoders are compared on equal terms."""
    generator = torch.Generator().manual_seed(1)
    bits = torch.randint(2, (frames, k), dtype=torch.uint8, generator=generator)
    clean = amplitude * (1 - 2 * conv_encode(bits).float())
    return bits, 2 * amplitude * (clean + torch.randn(clean.shape, generator=generator))


def twin(llr):
    return torch.cat([reference.viterbi(part, list(GENERATORS)) for part in llr.split(1000)])


def weakened(where, snr_db, by_db):
    return received(1500, 10 ** ((snr_db - by_db * where) / 20))


def with_known_bits(every, strength):
    bits, llr = received(1500, 10 ** (2 / 20))
    llr[:, ::every] = strength * (1 - 2 * conv_encode(bits)[:, ::every].float())
    return bits, llr


CASES = {
    "a few of 300": lambda: with_known_bits(100, 300),
    "a few of 1e3": lambda: with_known_bits(100, 1e3),
    "a few of 1e30": lambda: with_known_bits(100, 1e30),
    "many of 100": lambda: with_known_bits(16, 100),
    "short fade": lambda: weakened(PLACE // 40 == 3, 30, 30),
    "a third weak": lambda: weakened(PLACE < 170, 31, 30),
    "two thirds weak": lambda: weakened(PLACE > 170, 32, 30),
    "a fifth of the subcarriers weak": lambda: weakened(PLACE * 29 % 48 < 10, 4, 30),
    "two thirds of the subcarriers weak": lambda: weakened(PLACE * 29 % 48 < 32, 29, 30),
    "half 10 dB weaker": lambda: weakened(PLACE < 256, 11.5, 10),
}


@functools.cache
def case(name):
    bits, llr = CASES[name]()
    return bits, llr, int((twin(llr) != bits).any(1).sum())


@pytest.mark.parametrize("name", CASES)
def test_uneven_llrs_cost_at_most_a_tenth_more_frame_errors(native_backend, name):
    bits, llr, float_errors = case(name)
    assert 40 < float_errors < len(bits) * 0.8
    assert (viterbi_decode(llr) != bits).any(1).sum() <= 1.1 * float_errors


@functools.cache
def float_bit_errors(snr_db):
    bits, llr = received(1000, 10 ** (snr_db / 20), 1000)
    return (twin(llr) != bits).sum()


@pytest.mark.parametrize("snr_db", [1.5, 2.5])
def test_within_a_twentieth_of_a_db_of_float(native_backend, snr_db):
    bits, llr = received(1000, 10 ** (snr_db / 20), 1000)
    assert (viterbi_decode(llr) != bits).sum() <= float_bit_errors(snr_db - 0.05)


@pytest.mark.parametrize("k", [5, 100, 2400])
@pytest.mark.parametrize("scale", [1.0, 2.0**102], ids=["bytes", "floats"])
def test_bit_for_bit_where_nothing_is_rounded(native_backend, k, scale):
    llr = received(11, 1.0, k)[1].sign() * scale  # Hard decisions, so ties abound.
    assert torch.equal(viterbi_decode(llr), twin(llr))


@pytest.mark.parametrize(("frames", "k"), [(50, 0), (120, 37), (70, 762), (64, 763), (130, 2500)])
def test_a_large_batch_gives_each_frame_the_bits_that_a_small_one_does(native_backend, frames, k):
    """In noise alone, some survivors take long to merge, and some metrics come near saturation."""
    llr = received(frames, 1.0, k)[1]
    llr[1::2] = received(frames, 1e-3, k)[1][1::2]
    llr[2::8, 10:60] *= 1e-3
    llr[4::8] = torch.tensor([1.0, 1, 1, -1]).repeat(k + 3)[: 2 * k + 12]  # Paths that never merge.
    llr[6::16, 20:44] = 300 * llr[6::16, 20:44].flip(1).sign()
    assert torch.equal(viterbi_decode(llr), torch.cat([*map(viterbi_decode, llr.split(9))]))


def test_only_uneven_frames_take_float_metrics(native_backend):
    bits, llr = received(100, 1.4)
    llr[:7, 100:200] *= 1e-3
    took_floats = native.call("viterbi", 0, llr, bits)
    assert took_floats == (100 if native_backend == "generic" else 7)
