"""The Viterbi decoder on the packets of slots, and the CRC that checks them."""

from unittest import mock

import torch

from ncma_torch.kernels import gpu
from ncma_torch.kernels.crc import reference as crc
from ncma_torch.kernels.packets import reference as packets
from ncma_torch.kernels.viterbi import gpu as viterbi_gpu
from ncma_torch.kernels.viterbi import reference as viterbi
from support.triton_runs import awkward_frames, compare, noise, on_gpu, wide_memory

SMALL = {"size"}


def _packets_twin(*arguments):
    with mock.patch.object(packets, "viterbi", viterbi.viterbi):
        return packets.viterbi_packets(*arguments)


def slots_of_packets(slots, size, singles, doubles=0):
    """Strided LLRs, random places and signs, rows out of order, and most codewords wanted."""
    lengths, rows = (16 * size + 12, 32 * size + 12), singles + 2 * doubles
    counts = singles * lengths[0], doubles * lengths[1]
    llr = noise(sum(counts) + 5, slots).T
    places = noise(llr.shape[1]).argsort()[5:].int()
    one, two = torch.where(noise(len(places)) < 0, ~places, places).split(counts)
    tables = one.view(singles, lengths[0]), two.view(doubles, lengths[1])
    return llr, *tables, noise(rows).argsort().tolist(), noise(rows, slots).T < 0.6


def frames_as_slots(llr):
    """Each frame is the one codeword of a slot."""
    places = torch.arange(llr.shape[1], dtype=torch.int32)[None]
    doubles = places.new_empty(0, 2 * llr.shape[1] - 12)
    return llr, places, doubles, [0], torch.ones(1, 1, dtype=torch.bool).expand(len(llr), 1)


def packets_awkward(device):
    llr = awkward_frames(8)
    llr[9] *= torch.inf
    compare("viterbi_packets", device, *frames_as_slots(llr))


def packets_ragged(device):
    llr, singles, doubles, rows, wanted = slots_of_packets(2, 3, 2, 1)
    singles[:, 3::4] = llr.shape[1]  # As at rate 2/3.
    compare("viterbi_packets", device, llr, singles, doubles, rows, wanted)
    compare("viterbi_packets", device, llr, singles, doubles, rows, wanted & False)
    compare("viterbi_packets", device, llr[:0], singles, doubles, rows, wanted[:0], launches=0)
    llr, *tables, wanted = slots_of_packets(1, 1, 0, 1)
    compare("viterbi_packets", device, llr.half(), *tables, wanted | True)
    compare("viterbi_packets", device, llr.double(), *tables, wanted | True, launches=0)


def long_packets_overflow_into_bounded_scratch(device):
    size, held = (1500, viterbi_gpu.HELD) if device == "cuda" else (13, 2)
    llr, *tables, wanted = slots_of_packets(2, size, 1)
    with mock.patch.object(viterbi_gpu, "HELD", held), mock.patch.object(gpu, "SCRATCH_BYTES", 0):
        call = compare("viterbi_packets", device, llr.round(), *tables, wanted | True)
    assert call.args[7].shape == (1, 64 * (-(-size // 4) - held))


def nan_spoils_its_own_packet(device):
    llr, *rest = frames_as_slots(noise(3, 28))
    expected = _packets_twin(llr, *rest) * torch.tensor([0, 1, 0]).byte()[:, None, None]
    llr[0, 0] = llr[2, -1] = torch.nan
    assert expected.any() and on_gpu("viterbi_packets", device, llr, *rest).cpu().equal(expected)
    assert not gpu.failures


def packets_offsets_past_2_31(device):
    llr, *rest = frames_as_slots(noise(3, 28))
    with wide_memory(device) as spread:
        compare("viterbi_packets", device, spread(llr, 0), *rest)


def _bytes_and_table(rows, length):
    return (99 * noise(length, rows)).int().byte().T, (4e8 * noise(length, 256)).int()


def crc_ragged(device):
    for rows, length in (11, 70), (1, 12), (0, 5):
        compare("crc", device, *_bytes_and_table(rows, length), launches=min(rows, 1))


def calls():
    yield "viterbi_packets", *slots_of_packets(2, 1, 1, 1)
    yield "crc", *_bytes_and_table(3, 5)


def binaries(operator):
    if operator == "crc":
        yield _bytes_and_table(3, 5)
        return
    llr, *rest = slots_of_packets(1, 1, 1)
    for dtype in (torch.float32, torch.float16, torch.bfloat16):
        yield llr.to(dtype), *rest


TWINS = {"viterbi_packets": _packets_twin, "crc": crc.crc}
CASES = [
    packets_awkward,
    packets_ragged,
    long_packets_overflow_into_bounded_scratch,
    nan_spoils_its_own_packet,
    packets_offsets_past_2_31,
    crc_ragged,
]
