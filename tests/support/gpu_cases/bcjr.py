"""The BCJR decoder and its gradient."""

from unittest import mock

import torch

from ncma_torch import InputError
from ncma_torch.kernels import gpu
from ncma_torch.kernels.bcjr import reference as bcjr
from support.triton_runs import awkward_frames, compare, noise, on_gpu, raises, wide_memory

CODE = gpu.GENERATORS
SMALL = {"mask"}


def _bcjr_awkward(device, exact):
    llr, prior = awkward_frames(4)[[0, 1, 3, 6, 7, 8, 9]], noise(4, 7).T
    prior[0, 1], prior[6, 2] = -torch.inf, 1e12
    compare("bcjr", device, llr, prior, CODE, exact, True, rtol=1e-5, atol=1e-4)


def bcjr_exact(device):
    _bcjr_awkward(device, True)


def bcjr_max_log(device):
    _bcjr_awkward(device, False)
    for scale in (1e-20, 1e20):
        llr = scale * noise(2, 18)
        compare("bcjr", device, llr, llr[:, :0], CODE, False, False, rtol=0, atol=1e-5 * scale)


def bcjr_shapes(device):
    compare("bcjr", device, noise(0, 14), noise(0, 0), CODE, True, True, launches=0)
    llr = noise(1, 2 * (500 if device == "cuda" else 16))
    compare("bcjr", device, llr, llr[:, :0], CODE, True, False, rtol=1e-5, atol=1e-4)
    for dtype in (torch.float16, torch.bfloat16):
        llr = noise(14, 2).T.to(dtype)
        llr[0] = torch.inf
        compare("bcjr", device, llr, llr[:, :1], CODE, False, True)


def bcjr_gradient(device):
    bits, close = 200 if device == "cuda" else 3, {"rtol": 1e-3, "atol": 1e-3}
    llr, prior = awkward_frames(bits), noise(bits, 3).T
    prior[1], prior[2, 1] = prior[1].round(), torch.inf
    outer = noise(3, bits), noise(3, llr.shape[1])
    with mock.patch.object(gpu, "SCRATCH_BYTES", 0):
        compare("bcjr_backward", device, *outer, llr[[0, 1, 8]], prior, CODE, True, **close)
    outer = outer[0][:2], outer[1][:2]
    compare("bcjr_backward", device, *outer, llr[:2], prior[:2], CODE, False, **close)
    llr = noise(1, 14).half()
    none = llr[:, :0]
    compare("bcjr_backward", device, llr[:, :1], none, llr, none, CODE, True, **close)


def bcjr_scratch_is_bounded(device):
    llr = noise(5, 16)
    with mock.patch.object(gpu, "SCRATCH_BYTES", 0):
        call = compare("bcjr", device, llr, llr[:, :0], CODE, False, False)
    assert call.args[1] == 1 and call.args[4].shape == (2, 8, 64)


def bcjr_errors(device):
    llr, prior = noise(2, 14), noise(2, 1)
    bad = llr.clone()
    bad[1, -1] = torch.nan
    with raises(InputError, "llr holds NaN"):
        on_gpu("bcjr", device, bad, prior, CODE, False, False)
    with raises(InputError, "prior holds NaN"):
        on_gpu("bcjr", device, llr, bad[:, -1:], CODE, False, False)


def bcjr_offsets_past_2_31(device):
    with wide_memory(device) as spread:
        for axis in (0, 1):
            llr, prior = spread(noise(3, 18), axis), spread(noise(3, 3), axis, 999)
            compare("bcjr", device, llr, prior, CODE, False, False)


def bcjr_other_codes_and_doubles(device):
    llr = noise(2, 20)
    for values, code in ((llr, [5, 7]), (llr.double(), CODE)):
        compare("bcjr", device, values, values[:, :0], code, True, True, launches=0)


def calls():
    llr = noise(2, 14)
    yield "bcjr", llr, llr[:, :1], CODE, False, True
    yield "bcjr_backward", noise(2, 1), llr, llr, llr[:, :1], CODE, True


def binaries(operator):
    if operator == "bcjr_backward":
        for llr, *others in binaries("bcjr"):
            yield llr[:, :8], llr, llr, *others[:-1]
        return
    for dtype in (torch.float32, torch.float16, torch.bfloat16):
        llr = torch.zeros(1, 28, dtype=dtype)
        yield llr, llr[:, :8], CODE, True, True
        yield llr, llr[:, :0], CODE, False, False
        yield llr.expand(33, -1), llr[:, :8].expand(33, -1), CODE, False, True


TWINS = {"bcjr": bcjr.bcjr, "bcjr_backward": bcjr.bcjr_backward}
CASES = [
    bcjr_exact,
    bcjr_max_log,
    bcjr_shapes,
    bcjr_gradient,
    bcjr_scratch_is_bounded,
    bcjr_errors,
    bcjr_offsets_past_2_31,
    bcjr_other_codes_and_doubles,
]
