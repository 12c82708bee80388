"""Sharing work among the processes that ``torchrun`` starts."""

import atexit
import contextlib
import os
import re
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

from torch import distributed

from ncma_torch.errors import InputError, RankLost

Item = TypeVar("Item")
Value = TypeVar("Value")

_PATIENCE = timedelta(days=1)
_LOST = re.compile("Connection (closed|reset)|Broken pipe|remote process exited")


@dataclass(frozen=True)
class Ranks:
    """This process's place among all. Every rank must make the same calls."""

    rank: int = 0
    count: int = 1

    def gather(self, work: Callable[[], Value]) -> list[Value]:
        """What ``work`` returns on each rank. If it refuses its input on one, it does on all."""
        if self.count == 1:
            return [work()]
        values: list[Any] = [None] * self.count
        try:
            own: Any = work()
        except InputError as error:
            own = error
        with watching_ranks():
            distributed.all_gather_object(values, own)
        for value in values:
            if isinstance(value, InputError):
                raise value
        return values

    def share(self, items: Sequence[Item], work: Callable[[Item], Value]) -> list[Value]:
        """Each rank works on a run of the items. All get all the results, in order."""
        parts = self.gather(lambda: [work(item) for item in self._own(items)])
        return [value for part in parts for value in part]

    @contextlib.contextmanager
    def holding(
        self, claims: Sequence[Sequence[contextlib.AbstractContextManager[Any]]]
    ) -> Iterator[None]:
        """Enter each item's claims on the rank that ``share`` gives it to: a lone one on the first.

        The first rank goes first, so that of two such jobs one gets all its files.
        """
        with contextlib.ExitStack() as stack:

            def enter() -> None:
                for own in self._own(claims):
                    for claim in own:
                        stack.enter_context(claim)

            self.first(enter)
            self.gather(enter if self.rank else lambda: None)
            yield
            self.gather(stack.close)

    def agree(self, settings: dict[str, Any]) -> None:
        """Refuse to share a job whose settings differ between the ranks. Devices may differ."""
        for rank, theirs in enumerate(every := self.gather(lambda: settings)):
            for key in sorted((theirs.keys() | every[0].keys()) - {"device"}):
                if theirs.get(key) != every[0].get(key):
                    raise InputError(
                        f"ranks share one job, but {key} is {every[0].get(key)!r:.80} on rank 0 "
                        f"and {theirs.get(key)!r:.80} on rank {rank}; give them the same, or "
                        "alone=True for each to run its own"
                    )

    def first(self, work: Callable[[], Value]) -> Value:
        """Do something on the first rank alone, and give all ranks the result."""
        values: list[Any] = self.gather(work if self.rank == 0 else lambda: None)
        return values[0]

    def _own(self, items: Sequence[Item]) -> Sequence[Item]:
        low, high = (-(-len(items) * rank // self.count) for rank in (self.rank, self.rank + 1))
        return items[low:high]


def is_first_rank() -> bool:
    return launched_as().rank == 0


def launched_as() -> Ranks:
    """The one source of rank: ``torchrun``'s variables. SLURM's alone make no job a shared one."""
    return Ranks(int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])) if _launched() else Ranks()


@contextlib.contextmanager
def joined(alone: bool = False) -> Iterator[Ranks]:
    """Join the other ranks, if there are any. Only counts pass between them, so gloo will do."""
    if alone:
        yield Ranks()
        return
    own = _launched() and not distributed.is_initialized()
    if own:
        distributed.init_process_group("gloo", timeout=_PATIENCE)
    try:
        running = distributed.is_available() and distributed.is_initialized()
        yield Ranks(distributed.get_rank(), distributed.get_world_size()) if running else Ranks()
    finally:
        if own:
            distributed.destroy_process_group()


def joined_for_good(backend: str) -> Ranks:
    """Join the other ranks until the process ends. Lightning then finds this group, and uses it."""
    if _launched() and not distributed.is_initialized():
        distributed.init_process_group(backend, timeout=_PATIENCE)
        atexit.register(
            lambda: distributed.is_initialized() and distributed.destroy_process_group()
        )
    return launched_as()


@contextlib.contextmanager
def watching_ranks() -> Iterator[None]:
    """A rank that has ended shows as a broken connection, which becomes ``RankLost``."""
    try:
        yield
    except (KeyboardInterrupt, RuntimeError) as error:
        shared = distributed.is_available() and distributed.is_initialized()
        if not shared or (isinstance(error, RuntimeError) and not _LOST.search(str(error))):
            raise
        # Torch's frames would keep the group's threads alive, and those abort as Python exits.
        traceback.clear_frames(error.__traceback__)
        if isinstance(error, KeyboardInterrupt):
            raise
        raise RankLost from None


def _launched() -> bool:
    return {"RANK", "MASTER_ADDR"} <= os.environ.keys() and os.environ.get("WORLD_SIZE", "1") != "1"
