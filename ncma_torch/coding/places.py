"""Where the bits of each codeword are among a slot's LLRs, as ``kernels.places`` takes it."""

import torch
from torch import Tensor

from ncma_torch._constants import constant, indices
from ncma_torch.coding.cell_map import CellMap
from ncma_torch.coding.codewords import Codewords
from ncma_torch.coding.convolutional_code import ConvolutionalCode
from ncma_torch.coding.encoding import whitening
from ncma_torch.coding.interleaver import deinterleave
from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.coding.puncturing import depuncture
from ncma_torch.coding.streams import xor_streams

OwnCode = ConvolutionalCode | LdpcCode


def uncover(llr: Tensor, equations: tuple[int, ...], cover: Tensor | None) -> Tensor:
    """Take any cover off LLRs ``[slots, equations, symbols, subcarriers]``, or put it on."""
    if cover is None:
        return llr
    return torch.where(xor_streams(cover, indices(equations, llr.device)) > 0, -llr, llr)


def codeword_places(
    words: Codewords,
    packet_bytes: int,
    llr: Tensor,
    cover: Tensor | None,
    code: OwnCode | None = None,
) -> tuple[Tensor, Tensor]:
    """Where the bits of the single and of the double codewords are among a slot's flattened LLRs.

    A place is complemented where the whitening flips the bit. With one of our own codes, the
    places are those of its decoder's input, which also has bits that are not sent.
    """
    # The tables are kept by the code's lengths, since a user's code may change or have no hash.
    cells = CellMap.of(words.sizes(packet_bytes), llr.shape, cover)
    rows = words.equations, words.singles, words.doubles
    return _places(words.streams, *rows, cells, code, llr.device)


@constant
def _places(
    streams: int,
    equations: tuple[int, ...],
    single_rows: tuple[int, ...],
    double_rows: tuple[int, ...],
    cells: CellMap,
    code: OwnCode | None,
    device: torch.device,
) -> tuple[Tensor, Tensor]:
    flips, sizes = whitening(streams, cells, device), cells.sizes
    flipped = xor_streams(flips, indices(equations, device)).int()
    places = torch.arange(flipped.numel(), dtype=torch.int32, device=device) ^ -flipped.flatten()
    places = deinterleave(cells.fold(places.view(flipped.shape)))
    singles, halves = (places[indices(rows, device)] for rows in (single_rows, double_rows))
    doubles = halves.unflatten(0, (len(halves) // 2, 2)).mT.flatten(1)
    singles, doubles = singles[:, : sizes.single], doubles[:, : sizes.double]
    if code is not None:
        unsent = flipped.numel()
        singles, doubles = (_with_gaps(code, each - unsent) + unsent for each in (singles, doubles))
    return singles.contiguous(), doubles.contiguous()


def _with_gaps(code: OwnCode, sent: Tensor) -> Tensor:
    """Coded values as the decoder takes them, with zeros for all other bits."""
    if isinstance(code, LdpcCode):
        return code._in_graph(sent, 0)[2]
    return sent if code.rate is None else depuncture(sent, code.rate)
