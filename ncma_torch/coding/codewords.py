"""The codewords in a slot: all that coding needs to know of a scheme."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ncma_torch.coding.cell_map import Sizes, frame_sizes
from ncma_torch.coding.code import Code
from ncma_torch.errors import InputError


@dataclass(frozen=True)
class Codewords:
    """Some equations of a slot's streams. A row is a place in ``equations``.

    Attributes:
        streams: how many the slot has.
        singles: the rows that are a codeword each.
        doubles: in pairs, the rows that hold the even and the odd bits of one codeword of two
            packets.
    """

    code: Code
    streams: int
    equations: tuple[int, ...]
    singles: tuple[int, ...]
    doubles: tuple[int, ...]

    @classmethod
    def of(cls, code: Code, streams: int, equations: Sequence[int], in_phase: int) -> "Codewords":
        """Each stream in the mask ``in_phase`` shares its codeword with the next stream."""
        halves = [half for e in equations if e & in_phase for half in (e, e << 1)]
        doubles = tuple(map(equations.index, halves))
        singles = tuple(row for row in range(len(equations)) if row not in doubles)
        return cls(code, streams, tuple(equations), singles, doubles)

    @property
    def rows(self) -> list[int]:
        """Of the packets of all codewords in turn."""
        return [*self.singles, *self.doubles]

    def sizes(self, packet_bytes: int) -> Sizes:
        needed = [1] * bool(self.singles) + [2] * bool(self.doubles)
        return frame_sizes(packet_bytes, self.code, needed)


class CodedScheme(Protocol):
    """A :class:`Scheme`, as coding sees it."""

    @property
    def natives(self) -> tuple[int, ...]: ...

    def codewords(self, equations: Sequence[int] | None = None) -> Codewords: ...


def check_coded_scheme(scheme: object) -> None:
    if isinstance(scheme, type) or not hasattr(scheme, "codewords"):
        raise scheme_error(scheme)


def scheme_error(scheme: object) -> InputError:
    return InputError(f"scheme must be a Scheme, as from Scheme.named(...), got {scheme!r:.80}")
