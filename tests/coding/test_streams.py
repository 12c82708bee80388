import pytest
import torch

import ncma_torch as nt
from ncma_torch.coding.bits import unpack_bits
from ncma_torch.coding.cell_map import CellMap, Sizes
from ncma_torch.coding.encoding import whitening
from ncma_torch.ofdm import subcarriers
from ncma_torch.ofdm.modulator import ofdm_modulate
from support.signals import payloads


def test_streams_follow_the_definition(generator):
    scheme = nt.Scheme(["bpsk", "qpsk"])
    payload = payloads(scheme, 1, generator)[0]
    bits = unpack_bits(nt.append_check(payload, torch.tensor([1, 2, 4])))
    double = nt.conv_encode(bits[1:].flatten())
    expected = torch.zeros(3, 22, 48, dtype=torch.uint8)
    for stream, coded in enumerate([nt.conv_encode(bits[0]), double[0::2], double[1::2]]):
        for n, bit in enumerate(coded.tolist()):
            expected[stream, n // 48, 3 * (n % 16) + n % 48 // 16] = bit
    sent = nt.encode_streams(payload, scheme)
    assert torch.equal(sent ^ whitening(3, CellMap.fitted(Sizes(0, 0, 22)), sent.device), expected)


def test_the_xor_of_streams_is_the_stream_of_the_xor(generator):
    scheme = nt.Scheme.named("sr-ncma")
    payload = payloads(scheme, 3, generator)
    bits = nt.encode_streams(payload, scheme)
    payload[:, 0] ^= payload[:, 2]
    both = nt.encode_streams(payload, scheme, torch.tensor([5, 2, 4, 8]))
    assert torch.equal(both[:, 0], bits[:, 0] ^ bits[:, 2])


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "split-qpsk", "16qam"])
def test_constellations_have_unit_energy_and_gray_neighbours(name):
    scheme = nt.Scheme([name])
    count = len(scheme.streams)
    bits = (torch.arange(1 << count) >> torch.arange(count)[:, None] & 1).to(torch.uint8)
    points = nt.Mapper(scheme)(bits)[0]
    assert points.abs().square().mean() == pytest.approx(1)
    assert points[0].real > 0 and points[0].imag >= 0
    apart = (points[:, None] - points).abs()
    for a, b in ((apart > 0) & (apart < 1.01 * apart[apart > 0].min())).nonzero().tolist():
        assert (a ^ b).bit_count() == 1


def test_a_payload_of_zeros_is_no_peakier_than_a_random_one(generator):
    scheme = nt.Scheme.named("sr-ncma")
    payload = payloads(scheme, 50, generator)
    payload[0] = 0
    symbols = nt.modulate(nt.encode_streams(payload, scheme).flatten(-2), scheme)
    peaks = ofdm_modulate(symbols.unflatten(-1, (22, 48)), subcarriers.DATA).abs().amax((1, 2))
    assert peaks[0] <= peaks[1:].quantile(0.9)


@pytest.mark.parametrize("shape", [(3, 60), (4, 11), (4, 1497)])
def test_wrong_payload_shapes(shape):
    with pytest.raises(nt.InputError, match="payload"):
        nt.encode_streams(torch.zeros(shape, dtype=torch.uint8), nt.Scheme.named("sr-ncma"))
