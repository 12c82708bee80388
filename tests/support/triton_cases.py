"""Comparisons of the Triton kernels with their twins, on ``"cuda"`` or interpreted on ``"cpu"``."""

import contextlib
import gc
import os
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest import mock

import pytest
import torch

from ncma_torch import InputError
from ncma_torch.kernels import gpu
from ncma_torch.kernels.bcjr import reference as bcjr
from ncma_torch.kernels.demap import gpu as demap_gpu
from ncma_torch.kernels.demap import reference as demap
from ncma_torch.kernels.ldpc import reference as ldpc
from ncma_torch.kernels.packets import reference as packets
from ncma_torch.kernels.viterbi import gpu as viterbi_gpu
from ncma_torch.kernels.viterbi import reference as viterbi

CODE = gpu.GENERATORS
on_import = set()


def _packets_twin(*arguments):
    with mock.patch.object(packets, "viterbi", viterbi.viterbi):
        return packets.viterbi_packets(*arguments)


TWINS = {
    "viterbi": viterbi.viterbi,
    "viterbi_packets": _packets_twin,
    "demap": demap.demap,
    "bcjr": bcjr.bcjr,
    "bcjr_backward": bcjr.bcjr_backward,
    "demap_backward": demap.demap_backward,
    "ldpc": ldpc.ldpc,
}
GRAPH = [0, 2, -1, 71, 1, -1, 3, 0, 4, 1, -1, 0]


def worker(interpret):
    """A process of its own, since Triton reads ``TRITON_INTERPRET`` when it is imported."""
    return ProcessPoolExecutor(1, get_context("spawn"), _prepare, (interpret,))


def _prepare(interpret):
    on_import.update(sys.modules)
    os.environ["TRITON_INTERPRET"] = str(int(interpret))
    torch.set_num_threads(1)
    gc.freeze()  # Collections need not walk through all of torch.
    warnings.filterwarnings("ignore", category=RuntimeWarning, module="triton|numpy")


def imported_with_the_operators():
    """In a worker: the modules that it held before its first job."""
    return on_import


def _move(value, device):
    """A copy with the same strides."""
    if not isinstance(value, torch.Tensor) or value.device.type == device:
        return value
    whole = value.new_empty(0).set_(value.untyped_storage()).to(device)
    return whole.as_strided(value.shape, value.stride(), value.storage_offset())


def on_gpu(operator, device, *arguments):
    """What the operator has registered for GPUs, even if the tensors are on the CPU."""
    operator = getattr(torch.ops.ncma_torch, operator).default
    if device == "cuda":
        return operator(*(_move(value, device) for value in arguments))
    return operator.redispatch(torch._C.DispatchKeySet(torch._C.DispatchKey.CUDA), *arguments)


def compare(operator, device, *arguments, launches=1, **tolerance):
    with mock.patch.object(gpu, "launch", wraps=gpu.launch) as launch:
        found = on_gpu(operator, device, *arguments)
    assert launch.call_count == launches and not gpu.failures
    given = [value.cpu() if isinstance(value, torch.Tensor) else value for value in arguments]
    torch.testing.assert_close(
        found, TWINS[operator](*given), check_device=False, equal_nan=True, **tolerance
    )
    return launch.call_args


def noise(*shape, dtype=torch.float32):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(sum(shape)))


def awkward_frames(bits):
    """Eleven frames: ordinary, tied, all zero, tiny, huge, with huge and with infinite LLRs."""
    llr = 3 * noise(11, 2 * bits + 12)
    llr[1], llr[2], llr[3] = llr[1].sign(), llr[2].round(), 0
    llr[4] *= 1e-20
    llr[5] *= 1e20
    llr[6, ::7] = 1e12
    llr[7, ::5] = torch.inf
    llr[8, 4] = -torch.inf
    return llr


def collision(user_streams, shape, rows=0):
    """``y``, ``h``, ``noise_var``, ``points``, ``prior`` and ``prior_equations``."""
    masks = (1000 * noise(shape[0], rows)).long() % (1 << sum(user_streams))
    return [
        noise(*shape, dtype=torch.complex64),
        noise(*shape, len(user_streams), dtype=torch.complex64),
        noise(*shape).abs() + 0.5,
        noise(sum(1 << streams for streams in user_streams), dtype=torch.complex64),
        3 * noise(shape[0], rows, *shape[1:3]),
        masks,
    ]


def slots_of_packets(slots, rows, size):
    length = 16 * size + 12
    llr = noise(rows * length + 5, slots).T
    places = noise(llr.shape[1]).argsort()[5:].view(rows, length).int()
    return llr, torch.where(noise(rows, length) < 0, ~places, places), noise(slots, rows) < 0.6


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


def packets_ragged(device):
    compare("viterbi_packets", device, *slots_of_packets(2, 3, 2))
    llr, places, wanted = slots_of_packets(1, 2, 1)
    compare("viterbi_packets", device, llr.half(), places, wanted | True)
    compare("viterbi_packets", device, llr, places, wanted & False)
    assert on_gpu("viterbi_packets", device, llr[:0], places, wanted[:0]).shape == (0, 2, 1)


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


def scratch_is_bounded(device):
    """With no room, one program takes all frames in turn, in one launch."""
    llr = noise(9, 16)
    with mock.patch.object(gpu, "SCRATCH_BYTES", 0):
        call = compare("viterbi", device, llr, CODE)
        assert call.args[1] == 1 and call.args[5].shape == (4, 8)
        call = compare("bcjr", device, llr[:5], llr[:5, :0], CODE, False, False)
        assert call.args[1] == 1 and call.args[4].shape == (2, 8, 64)
    with mock.patch.object(gpu, "SCRATCH_BYTES", 2 * 4 * 8 * 8):
        assert compare("viterbi", device, llr, CODE).args[1] == 2


def _demap(device, tensors, user_streams, launches=1):
    count = 1 << sum(user_streams)
    equations = sorted({1, count // 2, count - 1, count // 3 + 1})
    for exact in (False, True):
        arguments = *tensors, user_streams, equations, exact
        compare("demap", device, *arguments, launches=launches, rtol=1e-4, atol=1e-4)


def demap_users(device):
    for users in ([1], [1, 1, 1], [1, 1, 2], [4, 1], [2, 1, 4], [4, 4, 4], [1] * 12):
        shape = (1, 1, 2, 1) if sum(users) > 7 else (3, 1, 3, len(users))
        _demap(device, collision(users, shape, rows=2), users)


def demap_layouts(device):
    users = [1, 1, 2]
    y, h, noise_var, points, prior, masks = collision(users, (3, 5, 9, 2), rows=3)
    _demap(device, [y, h, noise_var, points, prior, masks], users)
    with mock.patch.object(demap_gpu, "PROGRAMS_AT_ONCE", 1):
        _demap(device, [y, h, noise_var, points, prior, masks], users, launches=2)
    y, prior = y.mT.contiguous().mT, prior.mT.contiguous().mT
    _demap(device, [y, h[:, :1], noise_var[:1, :1, :1, :1], points, prior, masks], users)
    _demap(
        device, [y, h[:1, :, :1, :1], noise_var[:, :1], points, prior[:, :0], masks[:, :0]], users
    )
    _demap(device, collision(users, (0, 2, 3, 2)), users, launches=0)


def demap_awkward(device):
    y, h, noise_var, _, prior, masks = tensors = collision([1, 2], (8, 1, 2, 2), rows=2)
    y[0], h[0], noise_var[0] = 1e-15 * y[0], 1e-15 * h[0], 1e-30 * noise_var[0]
    h[1], noise_var[2], noise_var[3] = 0, 1e-8, torch.inf
    prior[4, 0], masks[4, 0] = -torch.inf, 5
    prior[5, 0], masks[5, 0] = -torch.inf, 0
    y[6, 0, 0, 1] = prior[7, 1, 0, 0] = torch.nan
    _demap(device, tensors, [1, 2])


def viterbi_per_thread(device):
    llr = awkward_frames(7)
    llr[9] *= torch.inf
    with mock.patch.object(viterbi_gpu, "MANY_FRAMES", 2):
        call = compare("viterbi", device, torch.cat([llr, noise(40, 26)]), CODE)
        assert call.kwargs["PER_THREAD"] and call.args[2].stride(0) == call.args[5].stride(0) == 1
        with mock.patch.object(gpu, "SCRATCH_BYTES", 0):
            assert compare("viterbi_packets", device, *slots_of_packets(70, 3, 1)).args[1] == 1


def unwanted_codewords_are_not_read(device):
    llr, places, _ = slots_of_packets(2, 1, 1)
    wanted = torch.tensor([[False], [True]])
    expected = TWINS["viterbi_packets"](llr, places, wanted)
    llr[0] = torch.nan
    for many in (2, 3):
        with mock.patch.object(viterbi_gpu, "MANY_FRAMES", many):
            assert on_gpu("viterbi_packets", device, llr, places, wanted).cpu().equal(expected)
    assert not gpu.failures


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


def demap_gradient(device):
    def check(tensors, users, launches=1):
        slots, symbols, subcarriers, _ = tensors[0].shape
        outer, equations = noise(2, slots, symbols, subcarriers).transpose(0, 1), [1, 3]
        for exact in (False, True):
            arguments = outer, *tensors, users, equations, exact
            compare("demap_backward", device, *arguments, launches=launches, rtol=1e-3, atol=1e-3)

    y, h, noise_var, points, prior, masks = collision([1, 2], (3, 5, 9, 2), rows=2)
    h[1] = 0  # All points tie.
    with mock.patch.object(gpu, "SCRATCH_BYTES", 0):
        check([y, h, noise_var, points, prior, masks], [1, 2], launches=2)
    shared = [y[:1], h[:1, :1], noise_var[:1, :1, :1, :1], points, prior[:1, :0], masks[:1, :0]]
    check(shared, [1, 2])
    check(collision([2, 1, 4], (1, 1, 1, 1), rows=1), [2, 1, 4])
    check(collision([2], (0, 2, 3, 2)), [2], launches=0)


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


def errors(device):
    llr, prior = noise(2, 14), noise(2, 1)
    bad = llr.clone()
    bad[1, -1] = torch.nan
    with pytest.raises(InputError, match="llr holds NaN"):
        on_gpu("viterbi", device, bad, CODE)
    with pytest.raises(InputError, match="llr holds NaN"):
        on_gpu("bcjr", device, bad, prior, CODE, False, False)
    with pytest.raises(InputError, match="prior holds NaN"):
        on_gpu("bcjr", device, llr, bad[:, -1:], CODE, False, False)
    with pytest.raises(InputError, match="llr holds NaN"):
        on_gpu("ldpc", device, bad[:, 2:].view(2, 4, 3), GRAPH, 0.75, 1, 0, 0.0)
    llr, places, wanted = slots_of_packets(1, 1, 1)
    wanted |= True
    with pytest.raises(InputError, match="llr holds NaN"):
        on_gpu("viterbi_packets", device, llr * torch.nan, places, wanted)
    with pytest.raises(ValueError, match="out of range"):
        on_gpu("viterbi_packets", device, llr[:, :9], places, wanted)
    with pytest.raises(ValueError, match="places"):
        on_gpu("viterbi_packets", device, llr, places[:, :-2], wanted)
    for value in (0, -1, torch.nan):
        tensors = collision([1], (1, 1, 2, 1))
        tensors[2][0, 0, 1] = value
        with pytest.raises(InputError, match="noise_var must be positive"):
            on_gpu("demap", device, *tensors, [1], [1], False)


@contextlib.contextmanager
def _wide_memory(device):
    """Over 2^31 float32 values: on the CPU a sparse file, of which few pages are touched."""
    size = (1 << 31) + (1 << 20)
    if device == "cuda":
        if torch.cuda.mem_get_info()[0] < 5 * size:
            pytest.skip("needs 10 GiB of free GPU memory")
        yield torch.empty(size, device=device)
        return
    with tempfile.NamedTemporaryFile() as file:
        file.truncate(4 * size)
        yield torch.from_file(file.name, shared=True, size=size)


def offsets_past_2_31(device):
    """Each stride fits 32 bits, but its product with an index does not."""
    with _wide_memory(device) as memory:

        def spread(values, axis, offset=0):
            strides = list(values.contiguous().stride())
            scale = 2 if values.is_complex() else 1
            strides[axis] = (1 << 31) // scale // (values.shape[axis] - 1) + 1
            return memory.view(values.dtype).as_strided(values.shape, strides, offset).copy_(values)

        for axis in (0, 1):
            llr = spread(noise(3, 18), axis)
            compare("viterbi", device, llr, CODE)
            compare("bcjr", device, llr, spread(noise(3, 3), axis, 999), CODE, False, False)
        llr, places, wanted = slots_of_packets(3, 1, 1)
        compare("viterbi_packets", device, spread(llr, 0), places, wanted)
        y, h, noise_var, points, prior, masks = collision([1, 1, 1], (3, 3, 3, 3), rows=3)
        for axis in range(4):
            wide = [spread(v, axis, 4000 * n) for n, v in enumerate((y, h, noise_var))]
            tensors = *wide, points, spread(prior, axis, 20000), masks
            compare("demap", device, *tensors, [1, 1, 1], [5], False, rtol=1e-4, atol=1e-4)


def other_codes_and_doubles(device):
    llr = noise(2, 20)
    for values, code in ((llr, [5, 7]), (llr.double(), CODE)):
        compare("viterbi", device, values, code, launches=0)
        compare("bcjr", device, values, values[:, :0], code, True, True, launches=0)
    *tensors, masks = collision([2], (1, 2, 3, 2))
    tensors = [value.to(torch.promote_types(value.dtype, torch.float64)) for value in tensors]
    compare("demap", device, *tensors, masks, [2], [1], True, launches=0)


def each_operator():
    llr = noise(2, 14)
    yield "viterbi", llr, CODE
    yield "viterbi_packets", *slots_of_packets(2, 1, 1)
    yield "bcjr", llr, llr[:, :1], CODE, False, True
    yield "demap", *collision([1, 2], (2, 2, 3, 2), rows=1), [1, 2], [1, 7], True
    yield "bcjr_backward", noise(2, 1), llr, llr, llr[:, :1], CODE, True
    yield "demap_backward", noise(2, 1, 2, 3), *collision([2], (2, 2, 3, 1), 1), [2], [3], True
    yield "ldpc", noise(1, 4, 3), GRAPH, 0.75, 1, 0, 0.0


def one_read(device):
    """The launch code reads from the device once, and that of a gradient never."""
    reads = []

    def counted(name):
        read = getattr(torch.Tensor, name)
        return lambda self, *given: reads.append(name) or read(self, *given)

    names = ("tolist", "item", "cpu", "nonzero", "__bool__", "__int__", "__float__", "__index__")
    for operator, *arguments in each_operator():
        with mock.patch.multiple(torch.Tensor, create=True, **{n: counted(n) for n in names}):
            on_gpu(operator, device, *arguments)
        assert len(reads) == (not operator.endswith("backward")), (operator, reads)
        reads.clear()


def without_triton(device):
    gpu.has_triton.cache_clear()
    try:
        with pytest.MonkeyPatch.context() as patch, pytest.warns(match="no GPU kernels"):
            patch.setitem(sys.modules, "triton", None)
            for operator, *arguments in each_operator():
                compare(operator, device, *arguments, launches=0, rtol=1e-4, atol=1e-4)
    finally:
        gpu.has_triton.cache_clear()
