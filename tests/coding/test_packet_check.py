import zlib

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import ncma_torch as nt

STREAMS = 1 << torch.arange(12)


@given(st.integers(1, 4095), st.integers(12, 200), st.integers(0, 99))
def test_any_xor_names_its_combination(equation, size, seed):
    generator = torch.Generator().manual_seed(seed)
    payload = torch.randint(256, (12, size), dtype=torch.uint8, generator=generator)
    total = torch.zeros(size + 4, dtype=torch.uint8)
    for packet in nt.append_check(payload, STREAMS)[equation & STREAMS != 0]:
        total ^= packet
    assert nt.PacketCheck(12)(total) == equation
    passed = nt.check_packets(total.expand(4096, -1), torch.arange(4096))
    assert passed.nonzero().tolist() == [[equation]]


@pytest.mark.parametrize("size", [12, 60, 61, 1496])
def test_the_crc_is_zlibs_without_inversions(size, generator):
    payload = torch.randint(256, (size,), dtype=torch.uint8, generator=generator)
    check = nt.append_check(payload, torch.tensor(0))[-4:].numpy().tobytes()
    expected = zlib.crc32(payload.numpy().tobytes()) ^ zlib.crc32(bytes(size))
    assert int.from_bytes(check, "little") == expected


def test_zeros_and_damaged_packets_fail(generator):
    assert nt.identify_packets(torch.zeros(64, dtype=torch.uint8), 12) == 0
    payload = torch.randint(256, (60,), dtype=torch.uint8, generator=generator)
    packets = nt.append_check(payload, torch.tensor(1)).repeat(512, 1)
    bit = torch.arange(512)
    packets[bit, bit // 8] ^= (1 << bit % 8).to(torch.uint8)
    assert not nt.identify_packets(packets, 12).any()


def test_empty_batches_and_wrong_input():
    empty = torch.zeros(0, 3, 60, dtype=torch.uint8)
    assert nt.check_packets(nt.append_check(empty, STREAMS[:3]), STREAMS[:3]).shape == (0, 3)
    with pytest.raises(nt.InputError, match=r"packets.*float32"):
        nt.identify_packets(torch.zeros(64), 3)
    with pytest.raises(nt.InputError, match="equations must broadcast"):
        nt.append_check(empty, STREAMS)


def test_of_48_streams_no_fewer_than_nine_cancel():
    natives = 1 << torch.arange(48)
    packets = nt.append_check(torch.zeros(48, 12, dtype=torch.uint8), natives)
    passed = nt.check_packets(packets[:, None].expand(-1, 48, -1), natives)
    assert torch.equal(passed, torch.eye(48, dtype=torch.bool))
    assert nt.check_packets(packets[3] ^ packets[20] ^ packets[47], natives[[3, 20, 47]].sum())

    rows, cancelling = {}, [0]
    for stream, packet in enumerate(packets.tolist()):
        word, mask = int.from_bytes(packet), 1 << stream
        while (row := rows.get(word.bit_length())) is not None:
            word, mask = word ^ row[0], mask ^ row[1]
        if word:
            rows[word.bit_length()] = word, mask
        else:
            cancelling += [other ^ mask for other in cancelling]
    assert min(cancelling[1:]).bit_length() == 31
    shortest = min(cancelling[1:], key=int.bit_count)
    assert shortest.bit_count() == 9
    assert not nt.check_packets(torch.zeros(16, dtype=torch.uint8), torch.tensor(shortest))
    for equations in [shortest], [shortest & shortest - 1]:
        with pytest.raises(nt.InputError, match="cannot tell"):
            nt.Scheme(["64qam"] * 8, equations)
