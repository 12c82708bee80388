"""Which XORs of streams can be decoded.

An XOR must be a codeword. Standard QPSK deals one codeword to two streams, so those combine only
with their like. ``in_phase`` is the mask of such users' I streams, and their Q streams come next.
"""

import itertools
from collections.abc import Iterable, Sequence

from ncma_torch._checks import plain
from ncma_torch.coding.packet_check import right_remainder
from ncma_torch.errors import InputError

MAX_JOINT_STREAMS = 12  # Each one more doubles the joint constellation, and the XORs.


def decodable(equations: Iterable[int], streams: int, in_phase: int) -> set[int]:
    kinds = (in_phase, in_phase << 1, (1 << streams) - 1 ^ in_phase * 3)
    return {e for e in equations if e and any(e & kind == e for kind in kinds)}


def default_equations(owners: Sequence[int], in_phase: int) -> set[int]:
    """Those with at most one stream of each user. ``owners`` gives the user of each stream."""
    if len(owners) > MAX_JOINT_STREAMS:
        return {1 << stream for stream in range(len(owners))}
    choices = [
        [0, *(1 << i for i, owner in enumerate(owners) if owner == user)] for user in set(owners)
    ]
    return decodable(map(sum, itertools.product(*choices)), len(owners), in_phase)


def checked_equations(equations: Iterable[int], streams: Sequence[str], in_phase: int) -> set[int]:
    listed = plain(list(equations)) if isinstance(plain(equations), Iterable) else []
    if not listed:
        raise InputError(f"equations must list at least one, got {equations!r}")
    sound = decodable((e for e in listed if isinstance(e, int)), len(streams), in_phase)
    for equation in listed:
        if not isinstance(equation, int) or equation not in sound:
            raise InputError(
                f"equations holds {equation!r}, which is no decodable XOR of {streams}; "
                "standard QPSK combines only with standard QPSK, I with I and Q with Q"
            )
        other = equation << 1 if equation & in_phase else equation >> 1
        if equation & in_phase * 3 and other not in listed:
            raise InputError(f"equations holds {equation}, half a codeword; add {other}")
    if len(streams) > MAX_JOINT_STREAMS:
        _check_apart(sound, len(streams))
    return sound


def _check_apart(equations: set[int], streams: int) -> None:
    """With many streams, the packet check gives some long XORs the same remainder."""
    owners: dict[int, int] = {}
    for equation in 0, *(1 << stream for stream in range(streams)), *sorted(equations):
        if (other := owners.setdefault(right_remainder(equation), equation)) != equation:
            raise InputError(
                f"equations holds {equation}, which the packet check cannot tell from "
                f"{other or 'an empty packet'}; leave it out"
            )
