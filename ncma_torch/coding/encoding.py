"""The steps from packets to the bits on the air, and the operator ``ncma_torch::encode_packets``.

The operator serves our own codes. A CPU follows the list of XORs that the steps amount to, and a
GPU multiplies by their generator matrix.
"""

from itertools import compress
from typing import Any, cast

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._constants import constant, fixed_bytes, indices
from ncma_torch.coding.bits import unpack_bits
from ncma_torch.coding.cell_map import CellMap
from ncma_torch.coding.code import KNOWN, Code, call_code
from ncma_torch.coding.codewords import Codewords
from ncma_torch.coding.convolutional_code import ConvolutionalCode
from ncma_torch.coding.interleaver import interleave
from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.coding.packet_check import (
    CHECK_BYTES,
    MAX_STREAMS,
    append_check,
    check_tables,
)
from ncma_torch.coding.xor_steps import XorSteps
from ncma_torch.kernels import gpu, native
from ncma_torch.kernels.encode.cpu import Recipe, follow
from ncma_torch.kernels.encode.gpu import multiply
from ncma_torch.kernels.encode.matrix import MOST_BYTES, Matrix, generator_matrix
from ncma_torch.kernels.places import in_order
from ncma_torch.kernels.registration import register
from ncma_torch.kernels.xor_streams import xor_streams


def encode_in_steps(
    payload: Tensor, words: Codewords, cells: CellMap, equations: Tensor | None, as_llr: bool
) -> Tensor:
    device, sizes = payload.device, cells.sizes
    own = indices(words.equations, device)
    bits = unpack_bits(append_check(payload, own if equations is None else equations))
    singles = bits.index_select(-2, indices(words.singles, device)) if words.doubles else bits
    coded = [call_code(words.code, "encode", singles, sizes.single)]
    if words.doubles:
        pairs = bits.index_select(-2, indices(words.doubles, device)).unflatten(-2, (-1, 2))
        coded.append(call_code(words.code, "encode", pairs.flatten(-2), sizes.double))
    flips = whitening(words.streams, cells, device)
    if equations is None:
        flips = flips[indices(tuple(e.bit_length() - 1 for e in words.equations), device)]
    flips = flips if equations is None else xor_streams(flips, equations)
    bits = _on_cells(words, cells, *coded) ^ flips
    return bits.float().mul_(-2 * KNOWN).add_(KNOWN) if as_llr else bits


def _on_cells(
    words: Codewords, cells: CellMap, singles: Tensor, doubles: Tensor | None = None
) -> Tensor:
    """From ``[..., codewords, n]`` to ``[..., rows, symbols, subcarriers]``, padded with zeros."""
    rows = pad(singles, (0, cells.bits - cells.sizes.single))
    if doubles is not None:
        halves = pad(doubles, (0, 2 * cells.bits - cells.sizes.double))
        halves = halves.unflatten(-1, (cells.bits, 2))
        rows = in_order([rows, halves.mT.flatten(-3, -2)], words.rows, -2)
    coded = interleave(rows)
    if spare := cells.symbols * cells.carriers - cells.bits:
        coded = pad(coded, (cells.skip, spare - cells.skip))
    return cells.spread(coded)


@constant
def whitening(streams: int, cells: CellMap, device: torch.device) -> Tensor:
    """uint8 ``[streams, symbols, subcarriers]``. It runs on through the padding."""
    count = cells.symbols * cells.carriers - cells.skip
    rows = [list(fixed_bytes(f"ncma whitening {i}", -(-count // 8))) for i in range(streams)]
    bits = unpack_bits(torch.tensor(rows, dtype=torch.uint8, device=device))
    return cells.spread(pad(bits[:, :count], (cells.skip, 0)))


def _described(
    size: int, grid: list[int], generators: list[int], rate: str | None, *rows: Any
) -> tuple[Codewords, CellMap]:
    """From the operator's arguments. A code without generators is the LDPC code."""
    code = ConvolutionalCode(generators, rate) if generators else LdpcCode(rate=rate)
    words = Codewords(code, rows[0], *map(tuple, rows[1:]))
    return words, CellMap(words.sizes(size + CHECK_BYTES), *grid)


def encode_twin(payload: Tensor, equations: Tensor | None, as_llr: bool, *settings: Any) -> Tensor:
    words, cells = _described(payload.shape[-1], *settings)
    return encode_in_steps(payload, words, cells, equations, as_llr).contiguous()


def _shape(payload: Tensor, _: Tensor | None, as_llr: bool, grid: list[int], *__: Any) -> Tensor:
    dtype = torch.float32 if as_llr else torch.uint8
    return payload.new_empty(*payload.shape[:-1], *grid[:2], dtype=dtype)


@native.or_twin(encode_twin)
def encode_by_xors(
    payload: Tensor, equations: Tensor | None, as_llr: bool, *settings: Any
) -> Tensor:
    key = (tuple(each) if isinstance(each, list) else each for each in settings)
    recipe, out = _recipe(payload.shape[-1], *key), _shape(payload, None, as_llr, *settings)
    native.needs(recipe is not None and out.numel() > 0)
    own = indices(tuple(settings[-3]), payload.device)
    follow(cast(Recipe, recipe), payload, own if equations is None else equations, out, KNOWN)
    return out


@constant
def _recipe(size: int, *settings: Any) -> Recipe | None:
    """There is none for an LDPC codeword of several code blocks."""
    (words, cells), bits = _described(size, *settings), 8 * (size + CHECK_BYTES)
    code, longest = cast(ConvolutionalCode | LdpcCode, words.code), bits << bool(words.doubles)
    if isinstance(code, LdpcCode) and code._blocks(longest)[0].count > 1:
        return None
    xors = XorSteps(1 + len(words.equations) * bits)

    def places(rows: tuple[int, ...], packets: int, length: int) -> Tensor:
        starts = [1 + row * bits for row in rows]
        coded = torch.empty(len(rows) // packets, length, dtype=torch.int64)
        for i, codeword in enumerate(coded):
            codeword[:] = xors.encode(code, starts[i * packets : (i + 1) * packets], bits)
        return coded

    doubles = places(words.doubles, 2, cells.sizes.double) if words.doubles else None
    placed = _on_cells(words, cells, places(words.singles, 1, cells.sizes.single), doubles)
    flips = whitening(words.streams, cells, placed.device).flatten(1).contiguous()
    return Recipe(xors.size, *check_tables(size), torch.tensor(xors.steps), placed.flatten(), flips)


@gpu.or_twin(encode_twin)
def encode_by_matrix(
    payload: Tensor, equations: Tensor | None, as_llr: bool, *settings: Any
) -> Tensor:
    size, device = payload.shape[-1], payload.device
    (words, cells), out = _described(size, *settings), _shape(payload, None, as_llr, *settings)
    gpu.needs(size * (2 if words.doubles else 1) <= MOST_BYTES)
    if out.numel():
        kinds = bool(words.singles), bool(words.doubles)
        matrix = _matrix(words.code, words.streams, kinds, cells, size, device)
        equations = indices(words.equations, device) if equations is None else equations.to(device)
        levels = (KNOWN, -KNOWN) if as_llr else (0, 1)
        multiply(payload, equations, matrix, words.singles, words.doubles, out, *levels)
    return out


@constant
def _matrix(
    code: Code,
    streams: int,
    kinds: tuple[bool, bool],
    cells: CellMap,
    size: int,
    device: torch.device,
) -> Matrix:
    """Of a single codeword and of a double one, as far as ``kinds`` asks for them."""

    def of(words: Codewords) -> Matrix:
        def encode(payload: Tensor, equations: Tensor) -> Tensor:
            return encode_in_steps(payload, words, cells, equations, False)

        return generator_matrix(encode, len(words.equations), size, MAX_STREAMS)

    both = Codewords(code, streams, (1,), (0,), ()), Codewords(code, streams, (1, 2), (), (0, 1))
    parts = zip(*map(of, compress(both, kinds)), strict=True)
    return Matrix(*(torch.cat(part).to(device) for part in parts))


encode_packets = register(
    "encode_packets(Tensor payload, Tensor? equations, bool as_llr, int[] grid, int[] generators, "
    "str? rate, int streams, int[] own, int[] singles, int[] doubles) -> Tensor",
    encode_twin,
    encode_by_xors,
    encode_by_matrix,
    shapes=_shape,
    differentiable=True,
)
