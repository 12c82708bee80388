"""The LDPC decoder, on frames and through places."""

from unittest import mock

import torch

from ncma_torch import InputError
from ncma_torch.coding.ldpc_graph import lifted_graph
from ncma_torch.kernels import gpu
from ncma_torch.kernels.ldpc import placed
from ncma_torch.kernels.ldpc import reference as ldpc
from support.triton_runs import compare, noise, on_gpu, raises

GRAPH = [0, 2, -1, 71, 1, -1, 3, 0, 4, 1, -1, 0]
SMALL = {"values", "words", "k", "bits", "z", "rows", "room", "iterations", "retries"}


def ldpc_rules(device):
    llr = noise(4, 4, 5)
    llr[0], llr[1], llr[2] = llr[0] + 1.2, llr[1].round(), 0.3 * llr[2]
    with mock.patch.object(gpu, "SCRATCH_BYTES", 0):  # One stops early, and one is hopeless.
        compare("ldpc", device, llr, GRAPH, 0.75, 2, 2, 1.0, rtol=1e-4, atol=1e-4)
    llr = noise(1, 70, 4).mT
    llr[0, 0, :2] = torch.inf
    compare("ldpc", device, llr, GRAPH, 0.75, 2, 0, 0.0, rtol=0, atol=0)
    compare("ldpc", device, llr[..., :3].half(), GRAPH, 0.75, 1, 0, 0.0)
    compare("ldpc", device, llr[:0], GRAPH, 0.75, 1, 0, 0.0, launches=0)
    z, _, (row, *_) = lifted_graph(296, 333)  # The first row of base graph 1 has 19 columns.
    compare("ldpc", device, noise(1, len(row), z), list(row), 0.75, 1, 0, 0.0, rtol=0, atol=0)


def ldpc_errors(device):
    llr = noise(2, 4, 3)
    llr[1, -1, -1] = torch.nan
    with raises(InputError, "llr holds NaN"):
        on_gpu("ldpc", device, llr, GRAPH, 0.75, 1, 0, 0.0)


def _slots(count, words, z):
    """Frames of ``GRAPH``, whose first column is not sent and whose second ends in filler."""
    llr = noise(4 * words * z + 3, count).T + 0.5
    places = noise(llr.shape[1]).argsort()[3:].view(words, 4 * z).int()
    places = torch.where(noise(words, 4 * z) < -1, ~places, places)
    places[:, :z] = places[:, 2 * z - 1] = llr.shape[1]
    shifts = [min(shift, z - 1) for shift in GRAPH]
    return llr, places, noise(words, count).T < 0.6, 2 * z - 1, z, shifts, 0.75, 2, 1, 1.0


def ldpc_through_places(device):
    llr, places, wanted, *rest = _slots(3, 2, 5)
    assert 0 < wanted.sum() < wanted.numel()
    for operator in "ldpc_bits", "ldpc_extrinsic":
        close = {"rtol": 1e-4, "atol": 1e-4}
        with mock.patch.object(gpu, "SCRATCH_BYTES", 0):
            compare(operator, device, llr, places, wanted, *rest, **close)
        compare(operator, device, llr[:0], places, wanted[:0], *rest, launches=0)
        half, *others, _, _ = _slots(1, 1, 70)
        compare(operator, device, half.half(), others[0], others[1] | True, *others[2:], 0, 0.0)


def ldpc_nan_spoils_its_own_frame(device):
    llr, places, wanted, *rest = _slots(2, 1, 3)
    bad = llr.clone()
    bad[0, max(places[0, -1], ~places[0, -1])] = torch.nan
    for operator in "ldpc_bits", "ldpc_extrinsic":
        expected = TWINS[operator](llr, places, torch.tensor([[False], [True]]), *rest)
        found = on_gpu(operator, device, bad, places, wanted | True, *rest)
        torch.testing.assert_close(found.cpu(), expected, rtol=1e-4, atol=1e-4)


def calls():
    yield "ldpc", noise(1, 4, 3), GRAPH, 0.75, 1, 0, 0.0
    yield "ldpc_bits", *_slots(2, 2, 3)
    yield "ldpc_extrinsic", *_slots(2, 2, 3)


def binaries(operator):
    if operator == "ldpc":
        yield torch.zeros(1, 4, 3), GRAPH, 0.75, 1, 1, 0.0
        return
    llr, *rest = _slots(1, 1, 3)
    for dtype in (torch.float32, torch.float16):
        yield llr.to(dtype), *rest


TWINS = {"ldpc": ldpc.ldpc, "ldpc_bits": placed.ldpc_bits, "ldpc_extrinsic": placed.ldpc_extrinsic}
CASES = [ldpc_rules, ldpc_errors, ldpc_through_places, ldpc_nan_spoils_its_own_frame]
