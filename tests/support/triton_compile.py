"""Compiles what the launch code would launch, for a GPU that need not be there."""

import re
import subprocess
import tempfile
from unittest import mock

import torch

from ncma_torch.kernels import gpu
from ncma_torch.kernels.viterbi import gpu as viterbi_gpu
from support import gpu_cases
from support.triton_runs import on_gpu

TARGETS = {
    "sm_75": ("cuda", 75, 32),
    "sm_80": ("cuda", 80, 32),
    "sm_90": ("cuda", 90, 32),
    "gfx942": ("hip", "gfx942", 64),
}


def compile_all(operator, target, per_thread=False, part=slice(None)):
    """A report on each binary. Triton's own launcher picks the signature and the options."""
    import triton
    from triton.backends.compiler import GPUTarget
    from triton.runtime.jit import JITFunction

    driver = mock.Mock()
    driver.get_current_target.return_value = GPUTarget(*TARGETS[target])
    driver.get_current_device.return_value = target
    driver.get_current_stream.return_value = 0
    binaries, run = {}, JITFunction.run

    def compile_only(self, *arguments, warmup, **constants):
        binary = run(self, *arguments, warmup=True, **constants)
        binaries[binary.hash] = binary, constants

    with (
        mock.patch.object(triton.runtime.driver, "_active", driver),
        mock.patch.object(JITFunction, "run", compile_only),
        mock.patch.object(viterbi_gpu, "MANY_FRAMES", 1 if per_thread else 99),
        mock.patch.object(torch.version, "hip", "6" if target == "gfx942" else None),
        mock.patch.object(gpu, "failures", {}) as failures,
    ):
        for arguments in list(gpu_cases.module_of(operator).binaries(operator))[part]:
            on_gpu(operator, "cpu", *arguments)
    assert not failures, failures
    return [
        {"name": binary.name, "constants": constants, **_resources(binary), **_narrow(binary)}
        for binary, constants in binaries.values()
    ]


def _resources(binary):
    import triton

    looped = None
    if "amdgcn" in binary.asm:
        text = binary.asm["amdgcn"]
        spills = r"\.(?:[sv]gpr_spill_count|private_segment_fixed_size):\s+(\d+)"
    else:
        with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
            file.write(binary.asm["cubin"])
            file.flush()
            command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", "-sass", file.name]
            text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        spills = r"(?:STACK|LOCAL):(\d+)"
        looped = _in_inner_loops(text)
    return {
        "spills": [int(n) for n in re.findall(spills, text)],
        "shared": binary.metadata.shared,
        "looped": looped,
    }


def _in_inner_loops(sass):
    """The instructions of all innermost loops. One that was unrolled counts several times."""
    jumps = re.findall(r"/\*([0-9a-f]{4,})\*/[^;\n]*\bBRA\b[^;\n]*0x([0-9a-f]+)", sass)
    loops = [(int(to, 16), int(at, 16)) for at, to in jumps if int(to, 16) < int(at, 16)]
    inner = [(a, b) for a, b in loops if sum(a <= c and d <= b for c, d in loops) == 1]
    return [(b - a) // 16 + 1 for a, b in inner]


def _narrow(binary):
    """Every way in which a size, a stride or a program's number could become a 32-bit value."""
    ir = binary.asm["ttir"]
    numbers = re.findall(r"(%\w+) = tt\.get_(?:program_id|num_programs)", ir)
    uses = [line for n in numbers for line in re.findall(rf"= .*{n}\b.*", ir)]
    assert uses
    return {
        "arguments": set(re.findall(r"%(\w+): i32", re.search(r"tt\.func public.*", ir)[0])),
        "truncated": set(re.findall(r"%(\w*?)[_\d]* = arith\.trunci .* to \S*i32\b", ir)),
        "unwidened": [use for use in uses if not re.match(r"= arith\.extsi .* to i64", use)],
        "buffers": set(re.findall(r"(?:%(\w*?)[_\d]* = )?amdg\w*\.buffer_", binary.asm["ttgir"])),
    }
