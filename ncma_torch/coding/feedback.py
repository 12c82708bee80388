"""What decoding tells the demapper, as LLRs ``[slots, streams, symbols, 48]`` on the air."""

import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.coding.code import KNOWN, call_code
from ncma_torch.coding.codewords import CodedScheme
from ncma_torch.coding.packets import codeword_places, uncover
from ncma_torch.coding.streams import encode_streams, xor_streams


def known_llr(payload: Tensor, basis: Tensor, scheme: CodedScheme, cover: Tensor | None) -> Tensor:
    """Of the rows of ``Packets.basis``, given their payloads."""
    bits = encode_streams(payload, scheme, basis)
    if cover is not None:
        bits = bits ^ xor_streams(cover, basis)
    return bits.float().mul_(-2 * KNOWN).add_(KNOWN)


def stream_extrinsic(
    llr: Tensor, wanted: Tensor, scheme: CodedScheme, packet_bytes: int, cover: Tensor | None
) -> Tensor:
    """The code's extrinsic LLRs for the ``wanted`` streams, and zero for the others."""
    words = scheme.codewords(scheme.natives)
    values = uncover(llr, words.equations, cover).reshape(-1)
    extrinsic, per_slot = torch.zeros_like(values), llr.shape[1:].numel()
    tables = codeword_places(words, packet_bytes, llr.device)
    for rows, places in zip((words.singles, words.doubles[::2]), tables, strict=True):
        if rows:
            slot, row = wanted[:, indices(rows, llr.device)].nonzero().unbind(1)
            signs = (1 - 2 * (places < 0)).to(llr.dtype)[row]
            where = torch.where(places < 0, ~places, places)[row] + per_slot * slot[:, None]
            frames = values.take(where) * signs
            found = call_code(words.code, "extrinsic", frames, frames.shape[1])
            extrinsic.put_(where, (found * signs).clamp_(-KNOWN, KNOWN))
    return uncover(extrinsic.view(llr.shape), words.equations, cover)
