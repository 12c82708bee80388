"""How fast the active kernels run on this machine."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec

import torch
from torch import Tensor

from ncma_torch._checks import plain
from ncma_torch.coding.bcjr import bcjr_decode, bcjr_extrinsic
from ncma_torch.coding.convolutional import conv_encode
from ncma_torch.coding.viterbi import viterbi_decode
from ncma_torch.demapping.joint import METHODS, joint_llr
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.devices import open_device, wait_for
from ncma_torch.kernels.native import PLAIN, active_kernels, available_kernels
from ncma_torch.modulation.scheme import Scheme

FRAME_BITS = 1000
LONG_FRAME_BITS = 12_000
PACKET_BITS = 512
SLOT_CELLS = 22 * 48
MOST_SECONDS = 3600


@dataclass(frozen=True)
class Speed:
    """The best of ``runs`` calls, by the wall clock, so that more threads show as more speed."""

    kernel: str
    workload: str
    rate: float
    unit: str
    runs: int


@dataclass(frozen=True)
class BenchReport:
    device: str
    kernels: str
    available: tuple[str, ...]
    threads: int
    speeds: tuple[Speed, ...]


@dataclass(frozen=True)
class _Workload:
    kernel: str
    name: str
    call: Callable[..., Tensor]
    inputs: tuple[Tensor, ...]
    count: int
    unit: str = "Mbit/s"


def run_bench(seconds: float = 0.5, device: str = "cpu") -> BenchReport:
    """Time each workload for about ``seconds``, at least twice, with torch's current threads.

    On any device but the CPU, all results are first checked against the CPU's.
    """
    if not isinstance(seconds := plain(seconds), (int, float)) or not 0 <= seconds <= MOST_SECONDS:
        raise InputError(f"seconds must be a number from 0 to {MOST_SECONDS}, got {seconds!r}")
    chosen, kernels = open_device(device), active_kernels()
    if chosen.type != "cpu":
        check_against_cpu(chosen)
        kernels = "triton" if chosen.type == "cuda" and find_spec("triton") else PLAIN
    speeds = []
    for work in _workloads({PLAIN: 200, "triton": 50_000}.get(kernels, 2000)):
        inputs = [tensor.to(chosen) for tensor in work.inputs]
        best, runs = _best_time(partial(work.call, *inputs), seconds, chosen)
        speeds.append(Speed(work.kernel, work.name, work.count / best / 1e6, work.unit, runs))
    return BenchReport(
        str(chosen), kernels, available_kernels(), torch.get_num_threads(), tuple(speeds)
    )


def check_against_cpu(device: torch.device) -> None:
    for work in _workloads(100):
        expected = work.call(*work.inputs)
        found = work.call(*(tensor.to(device) for tensor in work.inputs)).cpu()
        if expected.is_floating_point():
            agree = torch.allclose(found, expected, rtol=1e-2, atol=1e-2)
        else:  # Float and 8-bit metrics settle a few near ties differently.
            agree = bool((found != expected).float().mean() < 2e-3)
        if not agree:
            raise InputError(
                f"{work.kernel} gives other results on {device} than on the CPU, so nothing was "
                "timed; use --device cpu, and please report this"
            )


def _workloads(frames: int) -> Iterator[_Workload]:
    for kernel, call, count, bits in (
        ("viterbi", viterbi_decode, frames, FRAME_BITS),
        ("viterbi", viterbi_decode, 1, LONG_FRAME_BITS),
        (
            "bcjr max-log",
            lambda llr: bcjr_extrinsic(llr, method="max-log")[1],
            frames // 10,
            PACKET_BITS,
        ),
        (
            "bcjr exact with gradient",
            partial(decode_and_differentiate, bcjr_decode),
            frames // 50,
            PACKET_BITS,
        ),
    ):
        llr = noisy_frames(count, bits)[1]
        yield _Workload(kernel, f"{count:,} × {bits:,} bits", call, (llr,), count * bits)
    scheme, slots = Scheme.named("sr-ncma"), frames // 20
    name, cells = f"{scheme.name}, {len(scheme.equations)} LLRs, 2 antennas", random_cells(slots, 3)
    for method in METHODS:
        demap = partial(joint_llr, scheme=scheme, method=method)
        yield _Workload(f"demap {method}", name, demap, cells, slots * SLOT_CELLS, "Msymbol/s")


def decode_and_differentiate(decode: Callable[[Tensor], Tensor], llr: Tensor) -> Tensor:
    """The forward and backward pass of a soft decoder. Returns the gradient."""
    with torch.inference_mode(False), torch.enable_grad():
        llr = llr.clone().requires_grad_()
        return torch.autograd.grad(decode(llr).sum(), llr)[0]


def noisy_frames(frames: int, bits: int, ebn0_db: float = 3.0) -> tuple[Tensor, Tensor]:
    """Random bits, and their coded BPSK symbols in noise. The symbols serve as LLRs."""
    generator = torch.Generator().manual_seed(1)
    data = torch.randint(2, (frames, bits), dtype=torch.uint8, generator=generator)
    symbols = 1 - 2 * conv_encode(data).float()
    return data, symbols + 10 ** (-ebn0_db / 20) * torch.randn(symbols.shape, generator=generator)


def random_cells(slots: int, users: int) -> tuple[Tensor, Tensor]:
    """``y`` and ``h`` at two antennas, with a channel of its own for every symbol."""
    generator = torch.Generator().manual_seed(1)
    h = torch.randn(slots, SLOT_CELLS, 2, users, dtype=torch.complex64, generator=generator)
    noise = torch.randn(h.shape[:-1], dtype=torch.complex64, generator=generator)
    return h.sum(-1) + noise, h


def _best_time(
    call: Callable[[], object], seconds: float, device: torch.device
) -> tuple[float, int]:
    best, runs, deadline = math.inf, 0, time.perf_counter() + seconds
    while runs < 2 or time.perf_counter() < deadline:
        start = time.perf_counter()
        call()
        wait_for(device)
        best, runs = min(best, time.perf_counter() - start), runs + 1
    return best, runs
