"""From packets to the bits on the air: check, code, streams, interleaver and whitening."""

from torch import Tensor

from ncma_torch._checks import check_broadcast, check_tensor
from ncma_torch.coding.cell_map import CellMap, Layout
from ncma_torch.coding.codewords import CodedScheme, Codewords, check_coded_scheme
from ncma_torch.coding.convolutional_code import ConvolutionalCode
from ncma_torch.coding.encoding import encode_in_steps, encode_packets
from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.coding.packet_check import (
    CHECK_BYTES,
    check_payload_bytes,
)
from ncma_torch.kernels import xor_streams as xors


def encode_streams(
    payload: Tensor,
    scheme: CodedScheme,
    equations: Tensor | None = None,
    *,
    layout: Layout | None = None,
) -> Tensor:
    """The bits that each stream transmits.

    Each payload gets its check, and is then encoded, interleaved in blocks of 48 bits, and
    scrambled with a sequence that belongs to its stream.

    Args:
        payload: uint8 `[..., streams, bytes]`.
        scheme: the `Scheme` that gives the streams and the code.
        equations: int64 `[..., streams]`, for encoding XORs, such as `Packets.basis`. Row i of
            `payload` is then the XOR that `equations[..., i]` names, whose lowest stream must be
            i. The result is the XOR of those streams' transmitted bits.
        layout: the `FrameLayout` whose data subcarriers they fill; by default there are 48.

    Returns:
        uint8 `[..., streams, symbols, subcarriers]`.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> payload = torch.zeros(4, 60, dtype=torch.uint8)
        >>> bits = nt.encode_streams(payload, nt.Scheme.named("sr-ncma"))
        >>> bits.shape, round(bits.float().mean().item(), 1)  # Scrambled, half of them are 1.
        (torch.Size([4, 22, 48]), 0.5)
    """
    check_coded_scheme(scheme)
    words = scheme.codewords(scheme.natives)
    check_tensor("payload", payload, "uint8", words.streams, "bytes")
    check_payload_bytes(payload.shape[-1])
    cells = CellMap.of_layout(words.sizes(payload.shape[-1] + CHECK_BYTES), layout)
    return encode_codewords(payload, words, cells, equations)


def encode_codewords(
    payload: Tensor,
    words: Codewords,
    cells: CellMap,
    equations: Tensor | None = None,
    as_llr: bool = False,
) -> Tensor:
    """The same for the rows of ``words``, which are single streams; ``as_llr``, as known LLRs."""
    code = words.code
    if not (type(code) is ConvolutionalCode or type(code) is LdpcCode):
        return encode_in_steps(payload, words, cells, equations, as_llr)
    if equations is not None:
        check_tensor("equations", equations, "int64")
        check_broadcast("equations", equations, payload.shape[:-1])
    generators = code.generators if isinstance(code, ConvolutionalCode) else ()
    rows = words.streams, words.equations, words.singles, words.doubles
    bits: Tensor = encode_packets(
        payload, equations, as_llr, cells[1:], generators, code.rate, *rows
    )
    return bits


def xor_streams(bits: Tensor, equations: Tensor) -> Tensor:
    """The XORs ``[..., rows]`` of the streams in ``[..., streams, symbols, width]``."""
    total: Tensor = xors.xor_streams(bits, equations)
    return total
