"""Max-log BCJR on the codewords of slots."""

from unittest import mock

import torch

from ncma_torch.kernels import gpu
from ncma_torch.kernels.bcjr import reference as bcjr
from ncma_torch.kernels.extrinsic import reference
from support.gpu_cases.packets import frames_as_slots, slots_of_packets
from support.triton_runs import awkward_frames, compare, noise, on_gpu, wide_memory

SMALL = {"size"}
CLOSE = {"rtol": 1e-5, "atol": 1e-4}


def _twin(*arguments):
    with mock.patch.object(reference, "bcjr", bcjr.bcjr):
        return reference.bcjr_extrinsic(*arguments)


def extrinsic_awkward(device):
    llr = awkward_frames(8)
    compare("bcjr_extrinsic", device, *frames_as_slots(llr[[1, 3, 6, 7, 8]]), **CLOSE)
    llr[9, :9] = torch.inf
    compare("bcjr_extrinsic", device, *frames_as_slots(llr[9:10].half()))


def extrinsic_ragged(device):
    size = 300 if device == "cuda" else 2
    llr, singles, doubles, rows, wanted = slots_of_packets(2, size, 2, 1)
    singles[:, 3::4] = llr.shape[1]  # As at rate 2/3.
    wanted[:, rows] = torch.tensor([[True, False, False, False], [False, True, True, True]])
    with mock.patch.object(gpu, "SCRATCH_BYTES", 0):
        call = compare("bcjr_extrinsic", device, llr, singles, doubles, rows, wanted, **CLOSE)
    assert call.args[7].shape == (1, 64 * (size + 1))
    compare("bcjr_extrinsic", device, llr[:0], singles, doubles, rows, wanted[:0], launches=0)


def extrinsic_of_nan_is_zero(device):
    llr, *rest = frames_as_slots(noise(2, 28))
    expected = _twin(llr, *rest) * torch.tensor([[0], [1]])
    llr[0, -1] = torch.nan
    found = on_gpu("bcjr_extrinsic", device, llr, *rest)
    torch.testing.assert_close(found.cpu(), expected, **CLOSE)


def extrinsic_offsets_past_2_31(device):
    llr, *rest, wanted = frames_as_slots(noise(3, 28))
    wanted = torch.tensor([[False], [False], [True]])
    with wide_memory(device) as spread:
        compare("bcjr_extrinsic", device, spread(llr, 0), *rest, wanted, **CLOSE)


def calls():
    yield "bcjr_extrinsic", *slots_of_packets(2, 1, 1, 1)


def binaries(operator):
    llr, *rest = slots_of_packets(1, 1, 1)
    for dtype in (torch.float32, torch.float16):
        yield llr.to(dtype), *rest


TWINS = {"bcjr_extrinsic": _twin}
CASES = [extrinsic_awkward, extrinsic_ragged, extrinsic_of_nan_is_zero, extrinsic_offsets_past_2_31]
