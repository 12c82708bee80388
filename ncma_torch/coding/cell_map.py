"""Which cell of a frame carries which of a stream's bits.

A stream is whole blocks of 48 interleaved bits. They fill the OFDM symbols in turn, and padding
fills the last. Within a symbol, the bits are sorted onto the subcarriers by their place in their
block. So every block spans the band, and with 48 subcarriers a block is a symbol.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from ncma_torch._constants import constant
from ncma_torch.coding.code import Code, coded_length
from ncma_torch.coding.convolutional_code import checked_code
from ncma_torch.errors import InputError

BLOCK = 48  # Of the interleaver. Whitening, LDPC lengths and stored recordings depend on it.
FOREIGN = 2  # In a cover: a cell that belongs to the packet before.


class Layout(Protocol):
    """A :class:`FrameLayout`, as coding sees it."""

    @property
    def data_symbols(self) -> int: ...

    @property
    def data_subcarriers(self) -> Sequence[int]: ...


class Sizes(NamedTuple):
    """The coded bits of one packet and of two, and the blocks of a stream that hold either.

    A length that the code does not serve is 0.
    """

    single: int
    double: int
    blocks: int


def frame_sizes(packet_bytes: int, code: Code, needed: Sequence[int] = ()) -> Sizes:
    """``needed`` lists the packets in a codeword, 1 or 2, that the code must serve."""
    lengths, faults = [], {}
    for count in 1, 2:
        try:
            lengths.append(coded_length(code, 8 * count * packet_bytes))
        except Exception as error:  # A user's code may be made for one length alone.
            lengths.append(0)
            faults[count] = error
    for count in (1,) if len(faults) == 2 else faults.keys() & set(needed):
        if isinstance(fault := faults[count], InputError):
            raise fault
        what = "a packet" if count == 1 else "the two packets of a standard QPSK user"
        raise InputError(
            f"the code {type(code).__name__} cannot encode {8 * count * packet_bytes} bits, "
            f"{what} of {packet_bytes} bytes: {type(fault).__name__}: {fault}"
        ) from fault
    single, double = lengths
    return Sizes(single, double, -(-max(2 * single, double) // (2 * BLOCK)))


def data_symbols(packet_bytes: int, code: Code | None = None, carriers: int = BLOCK) -> int:
    """The OFDM symbols of a slot: enough for a packet on one stream, and for two on two."""
    return CellMap.fitted(frame_sizes(packet_bytes, checked_code(code)), carriers).symbols


class CellMap(NamedTuple):
    """One packet on a grid of ``symbols`` by ``carriers`` cells, behind ``skip`` cells of others.

    Only the cover of an uncoded capture puts several packets in a frame, and so skips cells.
    """

    sizes: Sizes
    symbols: int
    carriers: int
    skip: int = 0

    @classmethod
    def fitted(cls, sizes: Sizes, carriers: int = BLOCK, skip: int = 0) -> "CellMap":
        """On the fewest symbols."""
        return cls(sizes, -(-(skip + BLOCK * sizes.blocks) // carriers), carriers, skip)

    @classmethod
    def of(cls, sizes: Sizes, grid: Sequence[int], cover: Tensor | None = None) -> "CellMap":
        """For values whose last two axes are ``grid``, under an observation's ``cover``."""
        skip = 0
        if cover is not None and grid[-1] != BLOCK and cover.numel():
            skip = int((cover[(0,) * (cover.ndim - 1)] == FOREIGN).sum())
        return cls(sizes, grid[-2], grid[-1], skip)

    @classmethod
    def of_layout(cls, sizes: Sizes, layout: Layout | None) -> "CellMap":
        """For sending. The frame must have just the symbols that the packet fills."""
        if layout is None:
            return cls.fitted(sizes)
        if not hasattr(layout, "data_subcarriers"):
            raise InputError(
                f"layout must be a FrameLayout, as from air_layout(...), got {layout!r:.80}"
            )
        cells = cls.fitted(sizes, len(layout.data_subcarriers))
        if cells.symbols != layout.data_symbols:
            raise InputError(
                f"these packets fill {cells.symbols} data symbols, and the layout has "
                f"{layout.data_symbols}; give air_layout the same packet_bytes and code"
            )
        return cells

    @property
    def bits(self) -> int:
        """Of a stream, without the padding of the last symbol."""
        return BLOCK * self.sizes.blocks

    @property
    def packets(self) -> int:
        """How many the grid has room for, on each stream."""
        return (self.symbols * self.carriers - self.skip) // self.bits

    def packet(self, number: int) -> tuple[int, "CellMap"]:
        """The first symbol of one of those, and its own map from that symbol on."""
        first, skip = divmod(self.skip + number * self.bits, self.carriers)
        return first, self.fitted(self.sizes, self.carriers, skip)

    def spread(self, values: Tensor) -> Tensor:
        """From ``[..., cells]`` in the order of the bits to ``[..., symbols, carriers]``."""
        if self.carriers != BLOCK:
            values = values[..., _orders(*self[1:], values.device)[0]]
        return values.unflatten(-1, (self.symbols, self.carriers))

    def fold(self, grid: Tensor) -> Tensor:
        """From ``[..., symbols, carriers]`` to the packet's ``[..., bits]``."""
        values, own = grid.flatten(-2), slice(self.skip, self.skip + self.bits)
        if self.carriers == BLOCK:
            return values[..., own]
        return values[..., _orders(*self[1:], values.device)[1][own]]

    def places(self, device: torch.device) -> Tensor:
        """``[symbols, carriers]``: the bit in each cell, counted from the packet's first."""
        return self.spread(torch.arange(self.symbols * self.carriers, device=device) - self.skip)


@constant
def _orders(symbols: int, carriers: int, skip: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The bit in each cell, and the cell of each bit."""
    bits = torch.arange(symbols * carriers).view(symbols, carriers)
    bits = bits.gather(1, ((bits - skip) % BLOCK).argsort(dim=1, stable=True)).flatten()
    return bits.to(device), bits.argsort().to(device)
