"""What decoding tells the demapper, as LLRs ``[slots, streams, symbols, subcarriers]``."""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import starmap
from operator import add

from torch import Tensor

from ncma_torch.coding.cell_map import CellMap
from ncma_torch.coding.code import KNOWN, call_code
from ncma_torch.coding.codewords import CodedScheme
from ncma_torch.coding.convolutional_code import is_fused
from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.coding.packet_check import CHECK_BYTES
from ncma_torch.coding.places import codeword_places, uncover
from ncma_torch.coding.streams import encode_codewords, xor_streams
from ncma_torch.kernels.extrinsic import bcjr_extrinsic
from ncma_torch.kernels.places import answer_wanted, by_kind


def known_llr(
    payload: Tensor, basis: Tensor, scheme: CodedScheme, grid: Sequence[int], cover: Tensor | None
) -> Tensor:
    """Of the rows of ``Packets.basis``, given their payloads. ``grid`` ends in the cells' axes."""
    words = scheme.codewords(scheme.natives)
    cells = CellMap.of(words.sizes(payload.shape[-1] + CHECK_BYTES), grid, cover)
    if cover is None:
        return encode_codewords(payload, words, cells, basis, as_llr=True)
    bits = encode_codewords(payload, words, cells, basis)
    places = cells.places(bits.device)  # Under a cover, the other cells hold other packets.
    llr = (bits ^ xor_streams(cover, basis)).float().mul_(-2 * KNOWN).add_(KNOWN)
    return llr.mul_((places >= 0) & (places < cells.bits))


def stream_extrinsic(
    llr: Tensor, wanted: Tensor, scheme: CodedScheme, packet_bytes: int, cover: Tensor | None
) -> Tensor:
    """The code's extrinsic LLRs for the ``wanted`` streams, and zero for the others."""
    words = scheme.codewords(scheme.natives)
    code, values = words.code, uncover(llr, words.equations, cover).flatten(1)
    if is_fused(code):
        tables = codeword_places(words, packet_bytes, llr, cover, code)
        extrinsic = bcjr_extrinsic(values, *tables, words.rows, wanted)
    else:
        own = code if type(code) is LdpcCode else None
        tables = codeword_places(words, packet_bytes, llr, cover, own)

        def answer(count: int, places: Tensor, chosen: Tensor) -> Tensor:
            if own:
                return own._placed_extrinsic(8 * count * packet_bytes, values, places, chosen)
            decode = partial(call_code, code, "extrinsic", size=places.shape[1])
            return answer_wanted(decode, values, places, chosen)

        extrinsic = reduce(add, starmap(answer, by_kind(*tables, words.rows, wanted)))
    return uncover(extrinsic.view(llr.shape), words.equations, cover)
