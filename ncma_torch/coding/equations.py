"""For a training loop of one's own: each equation's bits as labels, and LLRs decoded to bits."""

from torch import Tensor

from ncma_torch._checks import check_tensor
from ncma_torch._constants import indices
from ncma_torch.coding.bits import unpack_bits
from ncma_torch.coding.cell_map import CellMap, Layout
from ncma_torch.coding.codewords import CodedScheme, check_coded_scheme
from ncma_torch.coding.packet_check import PACKET_BYTES, append_check, checked_packet_bytes
from ncma_torch.coding.packets import decode_bytes, decode_softly
from ncma_torch.coding.streams import encode_streams, xor_streams
from ncma_torch.kernels.bits import refuse_nan


def equation_bits(
    payload: Tensor, scheme: CodedScheme, *, coded: bool = True, layout: Layout | None = None
) -> Tensor:
    """The true bits of each of the scheme's equations, as labels for a training.

    Args:
        payload: uint8 `[..., streams, bytes]`.
        scheme: the `Scheme` that gives the equations and the code.
        coded: if true, return the transmitted bits, which label a demapper's LLRs. If false,
            return the bits of the packets, which label the result of `decode_equations`.
        layout: as for `encode_streams`.

    Returns:
        uint8 `[..., equations, symbols, subcarriers]` if `coded`, or else
        `[..., equations, bits]`.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> payload = torch.arange(120, dtype=torch.uint8).view(2, 60)
        >>> a, b, xor = nt.equation_bits(payload, nt.Scheme.named("ncma-two-user"))
        >>> xor.shape, xor.equal(a ^ b)
        (torch.Size([22, 48]), True)
    """
    check_coded_scheme(scheme)
    check_tensor("payload", payload, "uint8", len(scheme.natives), "bytes")
    equations = indices(scheme.codewords().equations, payload.device)
    if coded:
        return xor_streams(encode_streams(payload, scheme, layout=layout), equations)
    packets = append_check(payload, indices(scheme.natives, payload.device))
    return xor_streams(unpack_bits(packets)[..., None], equations)[..., 0]


def decode_equations(
    llr: Tensor, scheme: CodedScheme, packet_bytes: int = PACKET_BYTES, *, soft: bool = False
) -> Tensor:
    """Undo scrambling and interleaving, and decode each equation with the scheme's code.

    Args:
        llr: a demapper's ``[..., equations, symbols, subcarriers]``, on any layout.
        scheme: the ``Scheme`` that gives the equations and the code.
        packet_bytes: the size of a packet, with its check.
        soft: return the bits' posterior LLRs, through which gradients pass.

    Returns:
        uint8 bits ``[..., equations, 8 packet_bytes]``, or their LLRs.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> scheme, payload = nt.Scheme.named("sr-ncma"), torch.ones(4, 60, dtype=torch.uint8)
        >>> llr = 1 - 2.0 * nt.equation_bits(payload, scheme)
        >>> nt.decode_equations(llr, scheme).equal(nt.equation_bits(payload, scheme, coded=False))
        True
    """
    check_coded_scheme(scheme)
    words, size = scheme.codewords(), checked_packet_bytes(packet_bytes)
    check_tensor("llr", llr, "float", "subcarriers")
    grid = CellMap.fitted(words.sizes(size), max(llr.shape[-1], 1))[1:3]
    check_tensor("llr", llr, "float", len(words.equations), *grid)
    if llr.is_cuda and not soft:
        refuse_nan(llr)
    flat = llr.reshape(-1, *llr.shape[-3:])
    bits = (
        decode_softly(flat, words, size) if soft else unpack_bits(decode_bytes(flat, words, size))
    )
    return bits.view(*llr.shape[:-2], 8 * size)
