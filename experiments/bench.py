"""How fast the active kernels run on this machine."""

import contextlib
import math
import os
import platform
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata

import torch
from torch import Tensor

from ncma_torch._checks import plain
from ncma_torch.coding.bcjr import bcjr_decode, bcjr_extrinsic
from ncma_torch.coding.convolutional import conv_encode
from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.coding.viterbi import viterbi_decode
from ncma_torch.demapping.joint import METHODS, joint_llr
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.devices import open_device, wait_for
from ncma_torch.kernels import gpu
from ncma_torch.kernels.native import PLAIN, active_kernels, available_kernels
from ncma_torch.kernels.packets import viterbi_packets
from ncma_torch.kernels.viterbi.gpu import MANY_FRAMES
from ncma_torch.modulation.scheme import Scheme

FRAME_BITS = 1000
LONG_FRAME_BITS = 12_000
PACKET_BITS = 512
SLOT_CELLS = 22 * 48
MOST_SECONDS = 3600
_OPERATORS = {
    "viterbi",
    "viterbi_packets",
    "bcjr",
    "bcjr_backward",
    "demap",
    "demap_backward",
    "ldpc",
}


@dataclass(frozen=True)
class Speed:
    """The best of ``runs`` calls, by the wall clock, so that more threads show as more speed."""

    kernel: str
    workload: str
    rate: float
    unit: str
    runs: int
    twin_rate: float | None = None


@dataclass(frozen=True)
class BenchReport:
    device: str
    kernels: str
    available: tuple[str, ...]
    threads: int
    speeds: tuple[Speed, ...]
    system: dict[str, str] = field(default_factory=dict)
    fallbacks: dict[str, str] = field(default_factory=dict)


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

    On any device but the CPU, all results are first checked against the CPU's. Triton's
    kernels are timed beside their torch twins.
    """
    if not isinstance(seconds := plain(seconds), (int, float)) or not 0 <= seconds <= MOST_SECONDS:
        raise InputError(f"seconds must be a number from 0 to {MOST_SECONDS}, got {seconds!r}")
    chosen, kernels = open_device(device), active_kernels()
    if chosen.type != "cpu":
        check_against_cpu(chosen)
        served = chosen.type == "cuda" and gpu.serves(chosen)
        kernels = "triton" if served and not gpu.failures.keys() >= _OPERATORS else PLAIN
    speeds, frames = [], {PLAIN: 200, "triton": 50_000}.get(kernels, 2000)
    for work in _gpu_workloads(frames) if kernels == "triton" else _workloads(frames):
        call = partial(work.call, *(tensor.to(chosen) for tensor in work.inputs))
        best, runs = _best_time(call, seconds, chosen)
        millions, twin = work.count / 1e6, None
        if kernels == "triton":
            with _twins():
                twin = millions / _best_time(call, seconds, chosen)[0]
        speeds.append(Speed(work.kernel, work.name, millions / best, work.unit, runs, twin))
    machine = available_kernels(), torch.get_num_threads()
    return BenchReport(
        str(chosen), kernels, *machine, tuple(speeds), _system(chosen), dict(gpu.failures)
    )


def check_against_cpu(device: torch.device) -> None:
    for work in _gpu_workloads(100):
        expected = work.call(*work.inputs)
        found = work.call(*(tensor.to(device) for tensor in work.inputs)).cpu()
        if expected.is_floating_point():
            wrong = ~torch.isclose(found, expected, rtol=1e-2, atol=1e-2)
        else:
            wrong = found != expected
        # Near ties fall differently: with 8-bit metrics, and in the gradient of a maximum.
        if wrong.float().mean() >= 2e-3:
            system = ", ".join(f"{name} {value}" for name, value in _system(device).items())
            raise InputError(
                f"{work.kernel} gives other results on {device} than on the CPU, so nothing was "
                f"timed; set NCMA_KERNELS=torch, and please report this ({work.name}; {system})"
            )


def _system(device: torch.device) -> dict[str, str]:
    """What a report needs to be understood elsewhere. It names no user and no host."""
    found = {"python": platform.python_version(), "torch": str(torch.__version__)}
    for package in "ncma-torch", "triton":
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    if device.type == "cuda" and torch.cuda.is_available():
        card = torch.cuda.get_device_properties(device)
        found["gpu"] = f"{card.name} ({card.major}.{card.minor}, {card.total_memory >> 20:,} MiB)"
        found["runtime"] = str(torch.version.hip or torch.version.cuda)
    return found | {"platform": f"{platform.system()} {platform.machine()}"}


@contextlib.contextmanager
def _twins() -> Iterator[None]:
    before, os.environ["NCMA_KERNELS"] = os.environ.get("NCMA_KERNELS"), PLAIN
    try:
        yield
    finally:
        del os.environ["NCMA_KERNELS"]
        os.environ.update({} if before is None else {"NCMA_KERNELS": before})


def _gpu_workloads(frames: int) -> Iterator[_Workload]:
    """Each form of each Triton kernel."""
    yield from _workloads(frames)
    bits, many = PACKET_BITS if frames >= MANY_FRAMES else 64, MANY_FRAMES
    for form, count in ("tiled", min(frames, many - 1)), ("frame per thread", max(frames, many)):
        llr, name = noisy_frames(count, bits, 5.0)[1], f"{count:,} × {bits:,} bits"
        places, wanted = torch.arange(llr.shape[1]).int()[None], torch.ones(count, 1).bool()
        yield _Workload(f"viterbi, {form}", name, viterbi_decode, (llr,), count * bits)
        inputs = llr, places, wanted
        yield _Workload(f"viterbi packets, {form}", name, viterbi_packets, inputs, count * bits)

    count, code = frames // 50, LdpcCode()
    data, llr = noisy_frames(count, PACKET_BITS)
    size = f"{count:,} × {PACKET_BITS:,} bits"
    for kernel, call in (
        ("bcjr exact", bcjr_decode),
        (
            "bcjr max-log with gradient",
            partial(decode_and_differentiate, partial(bcjr_decode, method="max-log")),
        ),
    ):
        yield _Workload(kernel, size, call, (llr,), data.numel())
    sent = 1 - 2 * code.encode(data).float()
    llr = 4 * (sent + 0.7 * torch.randn(sent.shape, generator=torch.Generator().manual_seed(1)))
    yield _Workload("ldpc", size, code.decode, (llr,), data.numel())

    scheme, cells = Scheme.named("sr-ncma"), random_cells(max(1, frames // 200), 3)
    for method in METHODS:
        call, count = partial(_demap_gradient, scheme, method), len(cells[0]) * SLOT_CELLS
        name = f"{scheme.name}, 2 antennas"
        yield _Workload(f"demap {method} with gradient", name, call, cells, count, "Msymbol/s")


def _demap_gradient(scheme: Scheme, method: str, y: Tensor, h: Tensor) -> Tensor:
    def demap(both: Tensor) -> Tensor:
        return joint_llr(both[..., 0], both[..., 1:], scheme=scheme, method=method)

    return torch.view_as_real(decode_and_differentiate(demap, torch.cat([y[..., None], h], -1)))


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
