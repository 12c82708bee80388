"""The Viterbi decoder."""

from unittest import mock

import torch

from ncma_torch import InputError
from ncma_torch.kernels import gpu
from ncma_torch.kernels.viterbi import gpu as viterbi_gpu
from ncma_torch.kernels.viterbi import reference as viterbi
from support.triton_runs import awkward_frames, compare, noise, on_gpu, raises, wide_memory

CODE = gpu.GENERATORS
SMALL = {"count"}


def viterbi_awkward(device):
    llr = awkward_frames(13)
    llr[9] *= torch.inf
    compare("viterbi", device, llr, CODE)


def viterbi_shapes(device):
    compare("viterbi", device, noise(0, 14), CODE, launches=0)
    compare("viterbi", device, noise(1, 14), CODE)
    compare("viterbi", device, noise(3, 2 * (4000 if device == "cuda" else 40)), CODE)
    compare("viterbi", device, noise(41, 3).half().T[:, 1::2], CODE)
    compare("viterbi", device, noise(1, 20).bfloat16().expand(2, -1), CODE)


def viterbi_per_thread(device):
    llr = awkward_frames(7)
    llr[9] *= torch.inf
    with mock.patch.object(viterbi_gpu, "MANY_FRAMES", 2):
        call = compare("viterbi", device, torch.cat([llr, noise(40, 26)]), CODE)
        assert "by_thread" in call.args[0] and call.args[2].stride(0) == call.args[3].stride(0) == 1
        with mock.patch.object(gpu, "SCRATCH_BYTES", 0):
            assert compare("viterbi", device, noise(140, 14), CODE).args[1] == 1


def viterbi_scratch_is_bounded(device):
    """With no room, one program takes all frames in turn, in one launch."""
    llr, held = noise(3, 2 * (35 + 6)), mock.patch.object(viterbi_gpu, "HELD", 1)
    with held, mock.patch.object(gpu, "SCRATCH_BYTES", 0):
        call = compare("viterbi", device, llr, CODE)
        assert call.args[1] == 1 and call.args[3].shape == (1, 64)
    with held, mock.patch.object(gpu, "SCRATCH_BYTES", 2 * 4 * 64):
        assert compare("viterbi", device, llr, CODE).args[1] == 2


def viterbi_errors(device):
    bad = noise(2, 14)
    bad[1, -1] = torch.nan
    for many in 2, 3:
        with mock.patch.object(viterbi_gpu, "MANY_FRAMES", many), raises(InputError, "holds NaN"):
            on_gpu("viterbi", device, bad, CODE)


def viterbi_offsets_past_2_31(device):
    with wide_memory(device) as spread:
        for axis in (0, 1):
            compare("viterbi", device, spread(noise(3, 18), axis), CODE)


def viterbi_other_codes_and_doubles(device):
    llr = noise(2, 20)
    for values, code in ((llr, [5, 7]), (llr.double(), CODE)):
        compare("viterbi", device, values, code, launches=0)


def calls():
    yield "viterbi", noise(2, 14), CODE


def binaries(operator):
    for dtype in (torch.float32, torch.float16, torch.bfloat16):
        yield torch.zeros(1, 28, dtype=dtype), CODE


TWINS = {"viterbi": viterbi.viterbi}
CASES = [
    viterbi_awkward,
    viterbi_shapes,
    viterbi_per_thread,
    viterbi_scratch_is_bounded,
    viterbi_errors,
    viterbi_offsets_past_2_31,
    viterbi_other_codes_and_doubles,
]
