"""Workloads of the decoders and the demapper, each by itself."""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor

from ncma_torch.coding.bcjr import METHODS, bcjr_decode, bcjr_extrinsic
from ncma_torch.coding.convolutional import conv_encode
from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.coding.viterbi import viterbi_decode
from ncma_torch.demapping.joint import joint_llr
from ncma_torch.experiments.workloads.workload import Workload
from ncma_torch.kernels.packets import viterbi_packets
from ncma_torch.kernels.viterbi.gpu import MANY_FRAMES
from ncma_torch.modulation.scheme import Scheme

FRAME_BITS = 1000
LONG_FRAME_BITS = 12_000
PACKET_BITS = 512
SLOT_CELLS = 22 * 48


def main_decoders(frames: int) -> Iterator[Workload]:
    yield _coded("viterbi", viterbi_decode, frames, FRAME_BITS)
    yield _coded("viterbi", viterbi_decode, 1, LONG_FRAME_BITS)
    yield _coded("bcjr max-log", lambda llr: bcjr_extrinsic(llr, method="max-log")[1], frames // 10)
    exact = partial(decode_and_differentiate, bcjr_decode)
    yield _coded("bcjr exact with gradient", exact, frames // 50)
    scheme = Scheme.named("sr-ncma")
    name = f"{scheme.name}, {len(scheme.equations)} LLRs, 2 antennas"
    for method in METHODS:
        demap = partial(joint_llr, scheme=scheme, method=method)
        yield _received(f"demap {method}", name, demap, frames // 20)


def all_decoders(frames: int) -> Iterator[Workload]:
    """Each form of their Triton kernels."""
    yield from main_decoders(frames)
    bits, many = PACKET_BITS if frames >= MANY_FRAMES else 64, MANY_FRAMES
    for form, count in ("tiled", min(frames, many - 1)), ("frame per thread", max(frames, many)):
        yield _coded(f"viterbi, {form}", viterbi_decode, count, bits, 5.0)
    name, codewords = f"{frames:,} × {bits:,} bits", partial(_packets, frames, bits)
    yield Workload("viterbi packets", name, viterbi_packets, codewords, frames * bits)

    count, code = frames // 50, LdpcCode()
    yield _coded("bcjr exact", bcjr_decode, count)
    max_log = partial(decode_and_differentiate, partial(bcjr_decode, method="max-log"))
    yield _coded("bcjr max-log with gradient", max_log, count)
    name, inputs = f"{count:,} × {PACKET_BITS:,} bits", partial(_ldpc_frames, code, count)
    yield Workload("ldpc", name, code.decode, inputs, count * PACKET_BITS)

    scheme, slots = Scheme.named("sr-ncma"), max(1, frames // 200)
    for method in METHODS:
        call = partial(_demap_gradient, scheme, method)
        yield _received(f"demap {method} with gradient", f"{scheme.name}, 2 antennas", call, slots)


def _coded(
    kernel: str,
    call: Callable[[Tensor], Tensor],
    count: int,
    bits: int = PACKET_BITS,
    ebn0_db: float = 3.0,
) -> Workload:
    def inputs(device: torch.device) -> list[Tensor]:
        return [noisy_frames(count, bits, ebn0_db)[1].to(device)]

    return Workload(kernel, f"{count:,} × {bits:,} bits", call, inputs, count * bits)


def _received(kernel: str, name: str, call: Callable[..., Tensor], slots: int) -> Workload:
    def inputs(device: torch.device) -> list[Tensor]:
        return [values.to(device) for values in random_cells(slots, 3)]

    return Workload(kernel, name, call, inputs, slots * SLOT_CELLS, "Msymbol/s")


def _packets(count: int, bits: int, device: torch.device) -> list[object]:
    llr = noisy_frames(count, bits, 5.0)[1].to(device)
    places = torch.arange(llr.shape[1], dtype=torch.int32, device=device)[None]
    doubles = places.new_empty(0, 4 * bits + 12)
    return [llr, places, doubles, [0], llr.new_ones(count, 1, dtype=torch.bool)]


def _ldpc_frames(code: LdpcCode, count: int, device: torch.device) -> list[Tensor]:
    sent = 1 - 2 * code.encode(noisy_frames(count, PACKET_BITS)[0]).float()
    noise = torch.randn(sent.shape, generator=torch.Generator().manual_seed(1))
    return [(4 * (sent + 0.7 * noise)).to(device)]


def _demap_gradient(scheme: Scheme, method: str, y: Tensor, h: Tensor) -> Tensor:
    def demap(both: Tensor) -> Tensor:
        return joint_llr(both[..., 0], both[..., 1:], scheme=scheme, method=method)

    return torch.view_as_real(decode_and_differentiate(demap, torch.cat([y[..., None], h], -1)))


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
