import pytest
import torch

import ncma_torch as nt
from ncma_torch.kernels.bits import pack_bits, unpack_bits
from ncma_torch.kernels.list_viterbi import list_viterbi, reference

CODE = [0o133, 0o171]


def in_place(llr, rows):
    """Every row is the whole frame."""
    places = torch.arange(llr.shape[1], dtype=torch.int32).expand(rows, -1)
    return llr, places, torch.ones(len(llr), rows, dtype=torch.bool)


@pytest.mark.parametrize(
    ("k", "size", "generators"), [(8, 1, CODE), (8, 256, CODE), (16, 40, CODE), (8, 9, [7, 5, 3])]
)
def test_order_and_content_are_those_of_enumeration(k, size, generators, backend, generator):
    bits = (torch.arange(1 << k)[:, None] >> torch.arange(k) & 1).to(torch.uint8)
    coded = nt.conv_encode(bits, generators).double()
    llr = torch.randn(1, coded.shape[1], generator=generator)
    asked = torch.arange(size + 5) if size < 256 else torch.arange(0, 256, 15)
    best, listed = (coded @ llr[0].double()).argsort()[asked], asked < size
    # The syndrome is the message itself, so each row asks for one path.
    packets, ranks = list_viterbi(
        *in_place(llr, len(best)), 1 << torch.arange(k), best, generators, size
    )
    assert torch.equal(ranks[0], torch.where(listed, asked, -1))
    assert torch.equal(packets[0], pack_bits(bits[best]) * listed[:, None])


@pytest.mark.parametrize("shape", [(0, 3, 2), (2, 0, 2), (3, 7, 16), (2, 3, 65)])
def test_equals_its_twin(shape, generator, native_backend):
    slots, rows, size = shape
    length = 16 * size + 12
    llr = torch.randn(slots, rows * length + 5, generator=generator)
    llr[:, ::50] *= torch.inf
    places = torch.randperm(llr.shape[1], generator=generator)[5:].view(rows, length).int()
    places ^= -torch.randint(2, places.shape, dtype=torch.int32, generator=generator)
    wanted = torch.rand(slots, rows, generator=generator) < 0.8
    check = (torch.randint(32, (count,), generator=generator) << 40 for count in (8 * size, rows))
    inputs = (llr, places, wanted, *check, CODE, 32)
    ours, twins = list_viterbi(*inputs), reference.list_viterbi(*inputs)
    assert all(map(torch.equal, ours, twins))
    assert not wanted.numel() or ours[1].max() > 3


def test_known_bits_and_nan(backend):
    rest = 1 << torch.arange(8), torch.tensor([0, 1]), CODE, 256
    known = torch.full((1, 28), torch.inf)
    assert list_viterbi(*in_place(known, 2), *rest)[1][0, 0] == 0
    assert list_viterbi(*in_place(known, 1), rest[0], torch.tensor([256]), CODE, 256)[1] == -1
    with pytest.raises(nt.InputError, match="NaN"):
        list_viterbi(*in_place(known * 0, 2), *rest)


@pytest.mark.parametrize("size", [1, 8, 32])
def test_false_packets_follow_the_formula(size, generator):
    """A check of 8 bits on frames of noise, of which no path is right."""
    frames, k = 3000, 128
    llr = torch.randn(frames, 2 * k + 12, generator=generator)
    syndromes = torch.randint(256, (k,), generator=generator)
    packets, ranks = list_viterbi(*in_place(llr, 1), syndromes, torch.tensor([77]), CODE, size)
    expected = frames * (1 - (1 - 2**-8) ** size)
    assert abs((ranks >= 0).sum() - expected) < 3.5 * expected**0.5
    terms = unpack_bits(packets[ranks >= 0])[..., None] * (
        syndromes[:, None] >> torch.arange(8) & 1
    )
    assert (pack_bits((terms.sum(1) % 2).to(torch.uint8)) == 77).all()
