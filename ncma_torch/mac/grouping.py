"""Who shares a slot with whom, and with which modulation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import overload

import torch
from torch import Tensor

from ncma_torch._checks import make_plain
from ncma_torch.errors import InputError

MODULATIONS = ("bpsk", "split-qpsk", "16qam")


@overload
def rate_gain(snr_db: float) -> float: ...
@overload
def rate_gain(snr_db: Tensor) -> Tensor: ...
def rate_gain(snr_db: float | Tensor) -> float | Tensor:
    """How much sum capacity two users of equal SNR P gain by sending at once, instead of in turns.

    The gain is `(log(1 + 2P) - log(1 + P)) / log(1 + P)`. It falls as the SNR rises, which is why
    `group_users` lets weak users share slots.

    Args:
        snr_db: P in dB, as a number or a tensor of any shape.

    Returns:
        The gain as a fraction, with the type and shape of `snr_db`.

    Examples:
        >>> import ncma_torch as nt
        >>> round(nt.rate_gain(8.5), 2), round(nt.rate_gain(40), 2)
        (0.3, 0.08)
    """
    if not isinstance(snr_db, Tensor):
        return float(rate_gain(torch.tensor(snr_db, dtype=torch.float64)))
    log_p = (snr_db * (math.log(10) / 10)).clamp(min=-40)
    return log_p.sigmoid().log1p() / torch.nn.functional.softplus(log_p)


@dataclass(frozen=True)
class Thresholds:
    """The SNRs in dB by which `group_users` chooses groups and modulations.

    The defaults suit two antennas on the `balanced` channel. Each modulation's threshold lies
    where it starts to deliver more than the smaller one, or 1 dB above that. QPSK here is
    `"split-qpsk"`, and a user below its threshold takes BPSK.

    Attributes:
        weak: the lowest SNR of a weak user. Users below it take turns.
        strong: the lowest SNR of a strong user.
        qpsk: the lowest SNR for QPSK, for a user who takes turns or is in an SIC pair.
        qam16: the same for 16-QAM.
        group_qpsk: the lowest SNR for QPSK in an NCMA group.
        group_qam16: the same for 16-QAM.

    Examples:
        >>> import ncma_torch as nt
        >>> nt.group_users([8, 12])[0].kind
        'ncma'
        >>> nt.group_users([8, 12], nt.Thresholds(strong=10))[0].kind
        'sic'
    """

    weak: float = 5.0
    strong: float = 15.0
    qpsk: float = 0.0
    qam16: float = 6.0
    group_qpsk: float = 3.0
    group_qam16: float = 7.0

    def __post_init__(self) -> None:
        make_plain(self)
        for low, high in (("weak", "strong"), ("qpsk", "qam16"), ("group_qpsk", "group_qam16")):
            a, b = getattr(self, low), getattr(self, high)
            if not a <= b:
                raise InputError(f"{low} must be at most {high}, got {a} and {b}")


@dataclass(frozen=True)
class Group:
    """Users who send at once, weakest first. ``kind`` is ``sic``, ``tdma`` or ``ncma``."""

    kind: str
    users: tuple[int, ...]
    modulations: tuple[str, ...]


def group_users(
    snr_db: Sequence[float] | Tensor, thresholds: Thresholds | None = None
) -> list[Group]:
    """Decide which users share a slot, and choose their modulations.

    1. Strong users pair with the weakest of the weak users, for successive interference
       cancellation (SIC). For the strong one's modulation, the weak one counts as noise.
    2. The other weak users form NCMA groups of three or two neighbours in SNR. In a group of
       three, only the strongest may take 16-QAM, which keeps the joint constellation to 256 points.
    3. Everyone else takes turns (TDMA).

    Args:
        snr_db: each user's SNR, `[users]`.
        thresholds: what counts as weak and strong, and which modulation an SNR allows; by default
            `Thresholds()`.

    Returns:
        Groups, each with a `kind` (`"sic"`, `"ncma"` or `"tdma"`), the indices of its `users`,
            weakest first, and their `modulations`.

    Examples:
        >>> import ncma_torch as nt
        >>> for group in nt.group_users([2, 5, 6, 8, 20]):
        ...     print(group.kind, group.users, group.modulations)
        sic (1, 4) ('split-qpsk', '16qam')
        ncma (2, 3) ('split-qpsk', '16qam')
        tdma (0,) ('split-qpsk',)
    """
    limits = thresholds or Thresholds()
    try:
        snr = [float(value) for value in snr_db]
    except (TypeError, ValueError, RuntimeError):
        snr = [math.nan]
    if not all(abs(value) <= 1000 for value in snr):
        raise InputError(f"snr_db must be a finite number for each user, got {snr_db!r:.80}")

    def single(level: float) -> str:
        return MODULATIONS[(level >= limits.qpsk) + (level >= limits.qam16)]

    order = sorted(range(len(snr)), key=snr.__getitem__)
    strong = [user for user in order if snr[user] >= limits.strong]
    weak = [user for user in order if limits.weak <= snr[user] < limits.strong]
    pairs = min(len(strong), len(weak))
    groups = []
    # Matching in order keeps the least gap within a pair as wide as it can be.
    for low, high in zip(weak[:pairs], strong[len(strong) - pairs :], strict=True):
        sinr = snr[high] - 10 * math.log10(1 + 10 ** (snr[low] / 10))
        groups.append(Group("sic", (low, high), (single(snr[low]), single(sinr))))
    rest = weak[pairs:]
    while len(rest) > 1:
        size = 2 if len(rest) in (2, 4) else 3
        users, rest = tuple(rest[:size]), rest[size:]
        steps = [(snr[u] >= limits.group_qpsk) + (snr[u] >= limits.group_qam16) for u in users]
        # One 16-QAM user among three keeps the joint constellation to 256 points.
        if size == 3:
            steps[:2] = [min(step, 1) for step in steps[:2]]
        groups.append(Group("ncma", users, tuple(MODULATIONS[step] for step in steps)))
    grouped = {user for group in groups for user in group.users}
    return groups + [Group("tdma", (u,), (single(snr[u]),)) for u in order if u not in grouped]


def sic_pairs(snr_db: Sequence[float]) -> list[tuple[int, ...]]:
    """The weaker half matched in order with the stronger half. An odd one out is the median."""
    order = sorted(range(len(snr_db)), key=snr_db.__getitem__)
    half = len(order) // 2
    pairs: list[tuple[int, ...]] = list(zip(order[:half], order[len(order) - half :], strict=True))
    return [*pairs, (order[half],)] if len(order) % 2 else pairs
