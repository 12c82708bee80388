"""VOLK and Sionna, each behind a call that holds only the work to be timed."""

import ctypes
import functools
from collections.abc import Callable

import torch
from compiling import compiled
from torch import Tensor

from ncma_torch.experiments.workloads.decoders import PACKET_BITS, noisy_frames


def volk_symbols(received: Tensor) -> Tensor:
    return (127.5 - 48 * received).clamp(0, 255).to(torch.uint8)


def volk_viterbi() -> Callable[[Tensor], Tensor] | None:
    """A decoder of :func:`volk_symbols`, or None where it cannot be built."""
    if (library := compiled("volk_viterbi.c", "-lvolk")) is None:
        return None
    kernel = library.volk_viterbi
    kernel.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64]

    def decode(symbols: Tensor) -> Tensor:
        bits = symbols.new_empty(len(symbols), symbols.shape[1] // 2 - 6)
        kernel(symbols.data_ptr(), bits.data_ptr(), *bits.shape)
        return bits

    return decode


@functools.cache
def volk_unit() -> tuple[Callable[[], Tensor], int]:
    """VOLK's call for the 11 decodes of each of some SR-NCMA slots, and their number."""
    if (volk := volk_viterbi()) is None:
        raise SystemExit("The unit needs a C compiler and VOLK's headers (Debian: libvolk2-dev).")
    return functools.partial(volk, volk_symbols(noisy_frames(11 * 500, PACKET_BITS)[1])), 500


def sionna_viterbi() -> Callable[[Tensor], Tensor]:
    """A decoder of LLRs with our sign, which is the opposite of Sionna's."""
    from sionna.phy.fec.conv import ViterbiDecoder

    decoder = ViterbiDecoder(gen_poly=("1011011", "1111001"), terminate=True, device="cpu")
    return lambda llr: decoder(-llr)


def sionna_bcjr(method: str) -> Callable[[Tensor], Tensor]:
    """Posterior LLRs, with our sign on both sides."""
    from sionna.phy.fec.conv import BCJRDecoder

    decoder = BCJRDecoder(
        gen_poly=("1011011", "1111001"),
        terminate=True,
        hard_out=False,
        algorithm={"exact": "map", "max-log": "maxlog"}[method],
        device="cpu",
    )
    return lambda llr: -decoder(-llr)


def sionna_detector() -> Callable[[Tensor, Tensor], Tensor]:
    """Max-log LLRs of two QPSK users at two antennas: 16 joint points, as in sr-ncma."""
    from sionna.phy.mimo import MaximumLikelihoodDetector

    detector = MaximumLikelihoodDetector("bit", "maxlog", 2, "qam", 2, device="cpu")
    covariance = torch.eye(2, dtype=torch.complex64)
    return lambda y, h: detector(y, h, covariance)
