"""The list decoder."""

from unittest import mock

import torch

import ncma_torch as nt
from ncma_torch.kernels import gpu
from ncma_torch.kernels.bits import unpack_bits
from ncma_torch.kernels.list_viterbi import reference
from support.gpu_cases.packets import slots_of_packets
from support.triton_runs import compare, noise, on_gpu

CODE = gpu.GENERATORS
SMALL = {"bits", "size"}


def _arguments(slots, words, size, paths, check_bits):
    """A check so short that some path of a list passes, as a rule."""
    llr, places, _, _, wanted = slots_of_packets(slots, size, words)
    draws = (1e4 * noise(8 * size + words)).long() % (1 << check_bits) << 40
    return llr, places, wanted, *draws.split([8 * size, words]), CODE, paths


def list_ragged(device):
    slots, size = (40, 65) if device == "cuda" else (2, 9)
    llr, places, *rest = _arguments(slots, 3, size, 8, 3)
    llr[:, ::50] *= torch.inf
    places[:, 3::16] = llr.shape[1]
    with mock.patch.object(gpu, "SCRATCH_BYTES", 0):
        assert compare("list_viterbi", device, llr, places, *rest).args[1] == 1
    assert {-1, 3} <= {
        *reference.list_viterbi(llr, places, *rest)[1].clamp(max=3).flatten().tolist()
    }
    compare("list_viterbi", device, llr[:0], places, rest[0][:0], *rest[1:], launches=0)


def list_order_is_that_of_enumeration(device):
    """The syndrome is the message itself, so each row asks for the path of one rank."""
    llr, messages = noise(1, 28), torch.arange(256, dtype=torch.uint8)[:, None]
    order = (nt.conv_encode(unpack_bits(messages)).double() @ llr[0].double()).argsort()
    for size, asked in (
        (1, [0, 1]),
        (2, [1, 2]),
        (33, [32, 33]),
        (256, [255 if device == "cuda" else 70]),
    ):
        places = torch.arange(28, dtype=torch.int32).expand(len(asked), -1)
        wanted, syndromes = torch.ones(1, len(asked), dtype=torch.bool), 1 << torch.arange(8)
        arguments = llr, places, wanted, syndromes, order[asked], CODE, size
        packets, ranks = on_gpu("list_viterbi", device, *arguments)
        assert ranks[0].tolist() == [rank if rank < size else -1 for rank in asked]
        assert packets[0, 0].item() == order[asked[0]]
    assert not gpu.failures


def list_of_nan_is_empty(device):
    llr, places, wanted, syndromes, targets, *rest = _arguments(2, 1, 1, 4, 1)
    llr[0, max(places[0, -1], ~places[0, -1])] = torch.nan
    found = on_gpu(
        "list_viterbi", device, llr.half(), places, wanted | True, 0 * syndromes, 0 * targets, *rest
    )
    assert found[1].tolist() == [[-1], [0]] and not found[0][0].any()


def calls():
    yield "list_viterbi", *_arguments(2, 2, 1, 4, 2)


def binaries(operator):
    for paths, dtype in (8, torch.float32), (256, torch.float32), (64, torch.float16):
        llr, *rest = _arguments(1, 1, 1, paths, 1)
        yield llr.to(dtype), *rest


TWINS = {"list_viterbi": reference.list_viterbi}
CASES = [list_ragged, list_order_is_that_of_enumeration, list_of_nan_is_empty]
