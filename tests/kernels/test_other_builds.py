"""The C kernels under the sanitizers, and built for NEON under an emulator.

Each call that a workload makes of the module also goes to such a build, and the results must agree.
"""

import contextlib
import ctypes
import os
import shutil
import struct
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import torch

import ncma_torch as nt
from ncma_torch.coding.ldpc_code import _plain_places
from ncma_torch.coding.packets import decode_packets
from ncma_torch.experiments.counting.spreads import spread_sums, unfollowed
from ncma_torch.kernels import native
from ncma_torch.kernels.channels import split_channels
from ncma_torch.kernels.digest import sha256
from ncma_torch.kernels.extrinsic import bcjr_extrinsic
from ncma_torch.kernels.settle import settle
from ncma_torch.modulation.feedback import mean_symbols
from ncma_torch.ofdm.observation import Distortion
from ncma_torch.ofdm.refinement import estimate_again
from support.gpu_cases.packets import slots_of_packets
from support.gpu_cases.settle import books
from support.signals import noise, payloads

HERE = Path(__file__).parent / "standalone"
SOURCES = [*Path(native.__file__).parent.glob("*.c"), HERE / "server.c"]
RECORD = struct.Struct("<qqd32s17q8x")


def build(compiler, flags, folder, *tools):
    if missing := [tool for tool in (compiler, *tools) if not shutil.which(tool)]:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {missing}")
    command = [compiler, "-std=gnu11", "-pthread", f"-I{HERE}", *flags, *SOURCES, "-lm", "-ldl"]
    done = subprocess.run([*command, "-o", folder / "server"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder / "server"


@pytest.fixture(scope="module")
def sanitized(tmp_path_factory):
    flags = ["-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    return build("cc", flags, tmp_path_factory.mktemp("sanitized"))


def span(array):
    """All the memory that an array reaches into."""
    last = sum((size - 1) * stride for size, stride in zip(array.shape, array.strides, strict=True))
    return ctypes.string_at(array.ctypes.data, last + array.itemsize) if array.size else b""


def record(value):
    if isinstance(value, np.ndarray):
        axes = [*value.shape, *[0] * 8][:8] + [*value.strides, *[0] * 8][:8]
        data, kind = span(value), memoryview(value).format.encode()
        return RECORD.pack(value.itemsize, len(data), 0, kind, value.ndim, *axes) + data
    number, text = (0, value.encode()) if isinstance(value, str) else (value, b"")
    return RECORD.pack(int(number), 0, number, text, *[0] * 17)


class Mirror:
    """Stands in for the module."""

    def __init__(self, server, kernels):
        self.module, self.server, self.kernels, self.called = (
            native._module(),
            server,
            kernels,
            set(),
        )
        self.instruction_sets = self.module.instruction_sets

    def __getattr__(self, name):
        return lambda *arguments: self.call(name, arguments)

    def call(self, name, arguments):
        self.called.add(name)
        request = RECORD.pack(len(arguments), 0, 0, name.encode(), *[0] * 17)
        self.server.stdin.write(request + b"".join(map(record, (self.kernels, 2, *arguments[2:]))))
        self.server.stdin.flush()
        failed = self.server.stdout.read(1)
        assert failed, f"{name} crashed"
        arrays = [value for value in arguments if isinstance(value, np.ndarray) and value.size]
        returned = [self.server.stdout.read(len(span(array))) for array in arrays]
        with (
            pytest.raises(FloatingPointError) if failed[0] else contextlib.nullcontext() as refusal
        ):
            result = getattr(self.module, name)(*arguments)
        if refusal:
            raise refusal.value
        for array, data in zip(arrays, returned, strict=True):
            theirs = np.ndarray(array.shape, array.dtype, data, strides=array.strides)
            if array.dtype.kind in "fc":
                scale = np.median(np.nan_to_num(abs(array)))
                assert np.isclose(theirs, array, 0.02, 0.02 * scale + 1e-4, True).mean() > 0.98, (
                    name
                )
            else:
                assert np.array_equal(theirs, array), name
        return result


def workload(generator):
    """Ragged sizes and odd values through every kernel, all of it decodable."""
    for size in 1, 2, 4, 55, 64:
        sha256(np.ones((17, size), np.uint8))
        split_channels(np.ones((37, size + 1), "F"), np.zeros((size + 1, 37), "F"))
    for frames, k in (1, 0), (1, 1), (3, 7), (9, 100), (17, 59), (2, 1300), (130, 801), (1, 16_500):
        bits = torch.randint(2, (frames, k), dtype=torch.uint8, generator=generator)
        llr = 2 - 4.0 * nt.conv_encode(bits) + torch.randn(frames, 2 * k + 12, generator=generator)
        llr[0, : 2 * (k % 2)] *= 1e35
        assert torch.equal(nt.viterbi_decode(llr), bits)
        for method in ("exact", "max-log") if frames * k < 4000 else ():
            values = llr.clone().requires_grad_()
            outputs = nt.bcjr_extrinsic(values, method=method, prior=torch.zeros(k))
            sum(output.clamp(-99, 99).sum() for output in outputs).backward()
    for decode in nt.viterbi_decode, nt.bcjr_decode:
        with pytest.raises(nt.InputError, match="NaN"):
            decode(llr[:, :100] * torch.nan)
    for k, rate in (40, None), (104, None), (512, None), (8448, "1/3"):
        bits = torch.randint(2, (3, k), dtype=torch.uint8, generator=generator)
        code = nt.LdpcCode(rate=rate)
        llr = 4 - 8.0 * code.encode(bits) + 2 * torch.randn(3, code.length(k), generator=generator)
        assert torch.equal(code.decode(llr), bits)
        noisy = llr.flip(1)[:1]  # It cannot decode, so it is retried.
        # Few passes, since many would blow the builds' different rounding up.
        nt.LdpcCode(iterations=1, retries=1, rate=rate).posterior(noisy)
        places, wanted = _plain_places(code, len(noisy.T), noisy.device), torch.ones(1, 1) > 0
        code._placed_extrinsic(k, noisy, places, wanted)
    bcjr_extrinsic(*slots_of_packets(3, 5, 2, 1))
    settle(*books(5, 3), 0b010, False, False)
    for name, antennas, symbols in ("bpsk", 1, 1), ("sr-ncma", 2, 53), ("16qam,qpsk", 3, 17):
        scheme = nt.Scheme.named(name)
        y = noise(2, 2 * symbols, antennas, generator=generator)[:, ::2]
        h = noise(2, 1, antennas, len(scheme.users), generator=generator)
        for method in "max-log", "exact":
            nt.joint_llr(y, h.requires_grad_(), scheme, 0.3, method).sum().backward()
    mixes = "bpsk,64qam", "sr-ncma", "bpsk,qpsk,qpsk,qpsk", "qpsk,16qam,qpsk", "16qam,16qam"
    for antennas, name in enumerate(mixes, 1):
        scheme, y = nt.Scheme.named(name), noise(2, 1, 19, antennas, generator=generator)
        h = noise(*y.shape, len(scheme.users), generator=generator)
        level = torch.tensor([[0], [0.1]]).expand(2, len(scheme.users))
        shape = Distortion(1 - level, level, torch.ones(2, 1, 1, antennas))
        seen = nt.Observation(y, h, distortion=shape)
        rows = torch.tensor([[9], [scheme.natives[-1]]])
        known = nt.Prior(torch.full((2, 1, 1, 19), torch.inf), rows)
        with torch.no_grad():
            nt.JointDemapper()(seen, scheme.with_all_equations())
            nt.JointDemapper("exact")(seen, scheme, known)
    for grid in {"fft_size": 256, "carriers": 131}, {"fft_size": 32, "carriers": 9}:
        scheme, layout = nt.Scheme.named("bpsk,bpsk"), nt.air_layout(16, **grid)
        sent = nt.transmit(payloads(scheme, 2, generator, 12), scheme, layout=layout)
        samples = nt.waveform_link(sent, 25, generator=generator, layout=layout).samples
        assert nt.find_slots(samples, layout, 2).row.tolist() == [0, 1]
    for name, antennas, slots, size in (
        ("sr-ncma", 2, 9, 12),
        ("dr-ncma", 3, 1, 61),
        ("bpsk", 1, 2, 120),
    ):
        scheme = nt.Scheme.named(name)
        payload = payloads(scheme, slots, generator, size)
        sent = nt.transmit(payload, scheme)
        samples = nt.waveform_link(sent, 25, generator=generator, antennas=antennas, gap=0).samples
        found = nt.find_slots(samples, nt.air_layout(size + 4), len(scheme.users))
        found.snr()
        receiver = nt.IterativeReceiver(scheme, packet_bytes=size + 4)
        packets = receiver(found.observation)
        assert torch.equal(packets.payload, payload)
        soft = mean_symbols(8 - 16.0 * nt.encode_streams(payload, scheme), scheme)
        estimate_again(found.observation, *soft)
        faint = nt.ideal_link(payload, scheme, -3, generator=generator)
        words = scheme.codewords()
        llr = (64 * nt.JointDemapper()(faint, scheme)).round()  # Sums are exact on every build.
        decode_packets(llr, words, size + 4, list_size=256 if slots == 1 else 5)
        mean_symbols(llr[:, : len(scheme.streams), :3, :7], scheme)
        nt.LinearReceiver(scheme, "zf", size + 4)(found.observation.whitened())
        known = nt.Prior(
            torch.ones(slots, 1, *found.observation.y.shape[1:3]), torch.ones(slots, 1).long()
        )
        nt.JointDemapper()(found.observation, scheme, known)
        model = nt.GridDemapper(scheme, rounds=2, width=3, feedback=True)
        model(found.observation[:1], scheme, known[:1]).mean().backward()
        with torch.no_grad():
            model(found.observation[:1], scheme)


def moving_workload(generator):
    scheme = nt.Scheme.named("bpsk,bpsk")
    for antennas, grid in (1, {}), (3, {"fft_size": 128, "prefix": 32, "carriers": 69}):
        layout = nt.air_layout(16, **grid)
        sent = nt.transmit(payloads(scheme, 3, generator, 12), scheme, layout=layout)
        link = {"channel": "multipath,doppler_hz=900", "antennas": antennas, "layout": layout}
        air = nt.waveform_link(sent, 20, generator=generator, **link)
        seen = nt.find_slots(air.samples, layout, 2).observation
        soft = noise(3, 2, *seen.y.shape[1:3], generator=generator) / 9
        estimate_again(seen, soft, 1 - soft.abs().square())
        spread_sums(seen.pilots), unfollowed(seen.pilots, torch.tensor([True, False, True]))


def radio_workload(generator):
    moving_workload(generator)
    sent = noise(3, 2, 301, generator=generator)
    moving = "tdl-c,delay_spread_ns=300,doppler_hz=900"
    for channel in "multipath", "rayleigh", moving:
        nt.waveform_link(sent, 9, generator=generator, channel=channel, impairments="harsh")
    scheme, layout = (
        nt.Scheme.named("qpsk,16qam", code=nt.LdpcCode()),
        nt.air_layout(16, fft_size=70),
    )
    sent = nt.transmit(payloads(scheme, 1, generator, 12), scheme, layout=layout)
    nt.waveform_link(sent, 9, generator=generator, channel="tdl-a", layout=layout, gap=5)


def test_every_kernel_checks_the_number_and_kind_of_its_arguments(generator, monkeypatch):
    monkeypatch.setenv("NCMA_KERNELS", "generic")
    with mock.patch.object(native, "call", wraps=native.call) as spy:
        workload(generator)
        radio_workload(generator)
    calls = {call.args[0]: call.args[2:] for call in reversed(spy.call_args_list)}
    assert set(calls) == {n for n in dir(native._module()) if n[0] != "_"} - {"instruction_sets"}
    for kernel, given in calls.items():
        good = [native.buffer(a) if isinstance(a, torch.Tensor) else a for a in given]
        wrong = [[*good, 0], *(good[:count] for count in range(len(good)))]
        for place, value in enumerate(good):
            others = [] if isinstance(value, bool) else [None]
            if isinstance(value, np.ndarray):
                others += [value[None], np.zeros(value.shape, np.int16)]
            wrong += [[*good[:place], other, *good[place + 1 :]] for other in others]
        held = sum(map(sys.getrefcount, (a for a in good if isinstance(a, np.ndarray))))
        for arguments in wrong:
            with pytest.raises((TypeError, ValueError)):
                native.call(kernel, 0, *arguments)
        assert held == sum(map(sys.getrefcount, (a for a in good if isinstance(a, np.ndarray))))


def mirrored(command, kernels, generator, monkeypatch):
    environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}  # That would need ptrace.
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, **pipes) as server:
        mirror = Mirror(server, kernels)
        monkeypatch.setattr(native, "_module", lambda: mirror)
        workload(generator)
        radio_workload(generator)
    assert server.returncode == 0
    functions = {name for name in dir(mirror.module) if not name.startswith("_")}
    assert mirror.called == functions - {"instruction_sets"}


@pytest.mark.slow
@pytest.mark.xdist_group("sanitized")
def test_under_the_address_and_undefined_behaviour_sanitizers(
    sanitized, native_backend, generator, monkeypatch
):
    mirrored([sanitized], native_backend, generator, monkeypatch)


@pytest.mark.slow
def test_neon_under_qemu(tmp_path, generator, monkeypatch):
    server = build("aarch64-linux-gnu-gcc", ["-O2", "-fwrapv", "-static"], tmp_path, "qemu-aarch64")
    mirrored(["qemu-aarch64", server], "neon", generator, monkeypatch)
