"""Which user sends what, and which XORs of their streams can be decoded."""

import string
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import EllipsisType

from torch import Tensor

from ncma_torch._constants import fingerprint
from ncma_torch.coding.code import Code
from ncma_torch.coding.codewords import Codewords, scheme_error
from ncma_torch.coding.convolutional_code import checked_code, is_default
from ncma_torch.coding.packet_check import MAX_STREAMS
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.modulation.decodable import (
    MAX_JOINT_STREAMS,
    checked_equations,
    decodable,
    default_equations,
)
from ncma_torch.modulation.points import Points, current_points

# The endings of each modulation's stream names, from the lowest bit of a point's label.
_STREAMS = {
    "bpsk": ("",),
    "qpsk": ("_I", "_Q"),
    "split-qpsk": ("_I", "_Q"),
    "16qam": ("_I1", "_I2", "_Q1", "_Q2"),
    "64qam": ("_I1", "_I2", "_I3", "_Q1", "_Q2", "_Q3"),
}
MAX_USERS = len(string.ascii_uppercase)
NAMED = {
    "ncma-two-user": ("bpsk", "bpsk"),
    "ncma-bpsk": ("bpsk", "bpsk", "bpsk"),
    "ncma-qpsk": ("qpsk", "qpsk", "qpsk"),
    "dr-ncma": ("bpsk", "bpsk", "qpsk"),
    "sr-ncma": ("bpsk", "bpsk", "split-qpsk"),
}


@dataclass(frozen=True, init=False, eq=False)
class Scheme:
    """The users' modulations, their shared code, and the equations that a receiver decodes.

    A stream puts one coded bit into each of a user's symbols, and an equation is one stream or an
    XOR of streams. The modulations are:

    - `"bpsk"`: one stream.
    - `"split-qpsk"`, `"16qam"` and `"64qam"`: two, four and six streams. Each carries its own
      codeword, so it can be XORed with any such stream, or with BPSK.
    - `"qpsk"`, or standard QPSK: one codeword of two packets, whose bits go to I and Q in turn.
      The two packets pass or fail together. It can be XORed only with other `"qpsk"` users.

    Args:
        modulations: one for each user. Up to 26 users may have 48 streams in all. The joint
            demapper, and so `NcmaReceiver` by default, takes up to 12 streams.
        equations: those to decode, as integers in which bit i stands for stream i. By default
            they are all decodable XORs with at most one stream of each user. Above 12 streams,
            the default is the single streams.
        code: the `Code` that all users share; by default `ConvolutionalCode()`.
        points: other constellations, for the transmitter and every receiver: a `Constellation`,
            or a tensor laid out as by `scheme_points`.

    Attributes:
        users: their names, from `"A"` on.
        streams: their names, user by user.
        owners: the index of each stream's user.
        equations: in order: the single streams first, then longer and longer XORs.

    Examples:
        >>> import ncma_torch as nt
        >>> nt.Scheme(["bpsk", "split-qpsk"]).equation_names
        ('A', 'B_I', 'B_Q', 'A^B_I', 'A^B_Q')
        >>> scheme = nt.Scheme.named("sr-ncma")
        >>> scheme.streams, len(scheme.equations)
        (('A', 'B', 'C_I', 'C_Q'), 11)
    """

    modulations: tuple[str, ...]
    users: tuple[str, ...]
    streams: tuple[str, ...]
    owners: tuple[int, ...]
    equations: tuple[int, ...]
    code: Code
    points: Points | None

    def __init__(
        self,
        modulations: Sequence[str],
        equations: Iterable[int] | None = None,
        *,
        code: Code | None = None,
        points: Points | None = None,
    ) -> None:
        if not isinstance(modulations, (tuple, list)) or not modulations:
            raise InputError(
                f"modulations must list one for each user, such as ['bpsk', 'split-qpsk'], "
                f"got {modulations!r}"
            )
        for modulation in modulations:
            if not isinstance(modulation, str) or modulation not in _STREAMS:
                raise unknown_choice("modulation", modulation, _STREAMS)
        owners = tuple(u for u, kind in enumerate(modulations) for _ in _STREAMS[kind])
        if len(owners) > MAX_STREAMS or len(modulations) > MAX_USERS:
            raise InputError(
                f"modulations give {len(modulations)} users with {len(owners)} streams, and the "
                f"limits are {MAX_USERS} and {MAX_STREAMS}; use fewer users or smaller "
                "constellations"
            )
        users = tuple(string.ascii_uppercase[: len(modulations)])
        streams = [
            u + end for u, kind in zip(users, modulations, strict=True) for end in _STREAMS[kind]
        ]
        vars(self).update(
            modulations=tuple(modulations), users=users, streams=tuple(streams), owners=owners
        )
        if equations is not None:
            chosen = checked_equations(equations, self.streams, self._in_phase())
        else:
            chosen = default_equations(owners, self._in_phase())
        vars(self).update(equations=tuple(sorted(chosen, key=lambda e: (e.bit_count(), e))))
        vars(self).update(code=checked_code(code), points=points)
        if points is not None:
            current_points(points, self.user_streams)

    @classmethod
    def named(
        cls, name: str, *, code: Code | None = None, points: Points | None = None
    ) -> "Scheme":
        """A scheme by its name, or by a list of modulations.

        Args:
            name: `"ncma-two-user"` has two BPSK users, `"ncma-bpsk"` three, and `"ncma-qpsk"`
                three standard QPSK users. `"dr-ncma"` is `"bpsk,bpsk,qpsk"`, and `"sr-ncma"` is
                `"bpsk,bpsk,split-qpsk"`. Any other such list with commas will do too.
            code: as for the constructor.
            points: as for the constructor.
        """
        if isinstance(name, str) and name in NAMED:
            return cls(NAMED[name], code=code, points=points)
        if isinstance(name, str) and ("," in name or name in _STREAMS):
            return cls([part.strip() for part in name.split(",")], code=code, points=points)
        error = unknown_choice("scheme", name, NAMED)
        raise InputError(f"{error}, or list modulations with commas from {', '.join(_STREAMS)}")

    @property
    def name(self) -> str:
        """The text from which ``Scheme.named`` makes these users."""
        names = [name for name, mix in NAMED.items() if mix == self.modulations]
        return names[0] if names else ",".join(self.modulations)

    @property
    def user_streams(self) -> tuple[int, ...]:
        """How many streams each user has."""
        return tuple(len(_STREAMS[kind]) for kind in self.modulations)

    @property
    def natives(self) -> tuple[int, ...]:
        """The equation of each single stream: 1, 2, 4 and so on."""
        return tuple(1 << stream for stream in range(len(self.streams)))

    @property
    def equation_names(self) -> tuple[str, ...]:
        """Such as ``"A^C_I"``, in the order of ``equations``."""
        return tuple(
            "^".join(name for i, name in enumerate(self.streams) if equation >> i & 1)
            for equation in self.equations
        )

    def replace(
        self,
        *,
        equations: Iterable[int] | EllipsisType | None = ...,
        code: Code | EllipsisType | None = ...,
        points: Points | EllipsisType | None = ...,
    ) -> "Scheme":
        """A copy with other settings. One that is left out stays, and None restores its default.

        Examples:
            >>> import ncma_torch as nt
            >>> nt.Scheme.named("ncma-two-user").replace(equations=[1, 3]).equation_names
            ('A', 'A^B')
        """
        return Scheme(
            self.modulations,
            self.equations if isinstance(equations, EllipsisType) else equations,
            code=self.code if isinstance(code, EllipsisType) else code,
            points=self.points if isinstance(points, EllipsisType) else points,
        )

    def with_all_equations(self) -> "Scheme":
        """The same users with every decodable XOR, also within one user; up to 12 streams."""
        check_joint(self)
        count = len(self.streams)
        return self.replace(equations=decodable(range(1 << count), count, self._in_phase()))

    def codewords(self, equations: Sequence[int] | None = None) -> Codewords:
        """The codewords of some equations; by default of its own."""
        chosen = self.equations if equations is None else equations
        return Codewords.of(self.code, len(self.streams), chosen, self._in_phase())

    def _in_phase(self) -> int:
        """The mask of the standard QPSK users' I streams."""
        users = [user for user, kind in enumerate(self.modulations) if kind == "qpsk"]
        return sum(1 << self.owners.index(user) for user in users)

    def _shown_points(self) -> str:
        values = (
            self.points if self.points is None or isinstance(self.points, Tensor) else self.points()
        )
        return "standard" if values is None else fingerprint(values)

    def __repr__(self) -> str:
        own = "" if is_default(self.code) else f", code={self.code!r}"
        if self.points is not None:
            own += f", points={self._shown_points()}"
        return f"Scheme({list(self.modulations)}, equations={list(self.equations)}{own})"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Scheme)
            and (self.modulations, self.equations) == (other.modulations, other.equations)
            and Code.__eq__(self.code, other.code)  # A dataclass's own cannot compare tensors.
            and (self.points is other.points or self._shown_points() == other._shown_points())
        )

    def __hash__(self) -> int:
        return hash((self.modulations, self.equations))


def first_streams(scheme: Scheme) -> tuple[int, ...]:
    """The place of each user's first stream."""
    return tuple(map(scheme.owners.index, range(len(scheme.users))))


def with_points(scheme: Scheme, points: Points | None) -> Scheme:
    """A checked scheme, with other points if some are given."""
    check_scheme(scheme)
    return scheme if points is None else scheme.replace(points=points)


def fits_joint(scheme: Scheme) -> bool:
    """Whether the joint demapper serves it."""
    return len(scheme.streams) <= MAX_JOINT_STREAMS


def check_joint(scheme: Scheme) -> None:
    check_scheme(scheme)
    if not fits_joint(scheme):
        raise InputError(
            f"{scheme.name} has {len(scheme.streams)} streams, and the joint demapper's limit is "
            f"{MAX_JOINT_STREAMS}; use the receiver zf, lmmse, mmse-sic or sic (LinearReceiver, "
            "MmseSicReceiver, SicReceiver), or fewer streams"
        )


def check_scheme(scheme: object) -> None:
    if not isinstance(scheme, Scheme):
        raise scheme_error(scheme)
