"""How fast the active kernels run on this machine."""

import contextlib
import math
import os
import platform
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from importlib import metadata

import torch

from ncma_torch._checks import plain
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.devices import open_device, samples_at_once, wait_for
from ncma_torch.experiments.workloads.decoders import all_decoders, main_decoders
from ncma_torch.experiments.workloads.jobs import Uplink, jobs
from ncma_torch.experiments.workloads.workload import Workload
from ncma_torch.kernels import gpu
from ncma_torch.kernels.native import PLAIN, active_kernels, available_kernels

MOST_SECONDS = 3600
_FRAMES = {PLAIN: 200, "triton": 50_000}
_NATIVE_FRAMES = 2000
_FRAMES_A_SLOT = 12  # A slot's receiver decodes about so many codewords.
_CPU = torch.device("cpu")


@dataclass(frozen=True)
class Speed:
    """The best of ``runs`` calls, by the wall clock, so that more threads show as more speed.

    With Triton's kernels, ``twin_rate`` is that of the plain PyTorch implementation on the same
    GPU, and ``core_rate`` that of one CPU core.
    """

    kernel: str
    workload: str
    rate: float
    unit: str
    runs: int
    twin_rate: float | None = None
    core_rate: float | None = None


@dataclass(frozen=True)
class BenchReport:
    device: str
    kernels: str
    available: tuple[str, ...]
    threads: int
    speeds: tuple[Speed, ...]
    system: dict[str, str] = field(default_factory=dict)
    fallbacks: dict[str, str] = field(default_factory=dict)


def run_bench(seconds: float = 0.5, device: str = "cpu") -> BenchReport:
    """Time each workload for about ``seconds``, at least twice, with torch's current threads.

    On any device but the CPU, all results are first checked against the CPU's. With Triton's
    kernels, whole jobs are timed too.
    """
    if not isinstance(seconds := plain(seconds), (int, float)) or not 0 <= seconds <= MOST_SECONDS:
        raise InputError(f"seconds must be a number from 0 to {MOST_SECONDS}, got {seconds!r}")
    chosen, kernels = open_device(device), active_kernels()
    if chosen.type != "cpu":
        check_against_cpu(chosen)
        kernels = "triton" if chosen.type == "cuda" and gpu.works(chosen) else PLAIN
    if kernels == "triton":
        speeds = [compare_speeds(*works, seconds, chosen) for works in compared(chosen)]
    else:
        frames = _FRAMES.get(kernels, _NATIVE_FRAMES)
        speeds = [_speed(work, seconds, chosen) for work in main_decoders(frames)]
    machine = available_kernels(), torch.get_num_threads()
    return BenchReport(
        str(chosen), kernels, *machine, tuple(speeds), describe_system(chosen), dict(gpu.failures)
    )


def check_against_cpu(device: torch.device) -> None:
    for work in *all_decoders(100), *jobs(50, cpu_draws=True):
        if not work.against_cpu(device) < work.allowed:
            system = ", ".join(f"{name} {value}" for name, value in describe_system(device).items())
            raise InputError(
                f"{work.kernel} gives other results on {device} than on the CPU, so nothing was "
                f"timed; set NCMA_KERNELS=torch, and please report this ({work.name}; {system})"
            )


def compared(
    device: torch.device, frames: int = _FRAMES["triton"]
) -> list[tuple[Workload, Workload]]:
    """Each job and decoder in two sizes: for the device, and for one core."""

    def sized(device: torch.device, frames: int) -> list[Workload]:
        slots, values = frames // _FRAMES_A_SLOT, 2 * Uplink().layout.length
        fitting = samples_at_once(device, slots * values) // values
        return [*jobs(max(min(slots, fitting), 1)), *all_decoders(frames)]

    few = min(frames, _FRAMES.get(active_kernels(), _NATIVE_FRAMES))
    return list(zip(sized(device, frames), sized(_CPU, few), strict=True))


def compare_speeds(own: Workload, small: Workload, seconds: float, device: torch.device) -> Speed:
    inputs = own.inputs(device)
    own = replace(own, inputs=lambda _: inputs)
    speed = _speed(own, seconds, device)
    with _twins():
        twin_rate = _speed(own, seconds, device).rate
    with _one_thread():
        core_rate = _speed(small, seconds, _CPU).rate
    return replace(speed, twin_rate=twin_rate, core_rate=core_rate)


def describe_system(device: torch.device) -> dict[str, str]:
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


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _speed(work: Workload, seconds: float, device: torch.device) -> Speed:
    best, runs = _best_time(work.on(device), seconds, device)
    scale = {"k": 1e3, "M": 1e6}[work.unit[0]]
    return Speed(work.kernel, work.name, work.count / scale / best, work.unit, runs)


def _best_time(
    call: Callable[[], object], seconds: float, device: torch.device
) -> tuple[float, int]:
    if device.type != "cpu":  # The first call compiles.
        call()
        wait_for(device)
    best, runs, deadline = math.inf, 0, time.perf_counter() + seconds
    while runs < 2 or time.perf_counter() < deadline:
        start = time.perf_counter()
        call()
        wait_for(device)
        best, runs = min(best, time.perf_counter() - start), runs + 1
    return best, runs
