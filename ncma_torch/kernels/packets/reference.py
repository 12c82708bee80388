"""Viterbi decoding of a slot's codewords: it gathers them, decodes them and packs the bits."""

from torch import Tensor

from ncma_torch.kernels.bits import pack_bits
from ncma_torch.kernels.native import GENERATORS
from ncma_torch.kernels.places import codewords, decode_wanted, packet_size, packets_by_kind
from ncma_torch.kernels.viterbi import viterbi


def viterbi_packets(
    llr: Tensor, singles: Tensor, doubles: Tensor, rows: list[int], wanted: Tensor
) -> Tensor:
    def decode(places: Tensor, chosen: Tensor, _: int) -> Tensor:
        frames = codewords(llr, places)
        return decode_wanted(lambda some: pack_bits(viterbi(some, GENERATORS)), frames, chosen)

    size = packet_size(llr, singles, doubles, rows, wanted)
    return packets_by_kind(decode, singles, doubles, rows, wanted, size)
