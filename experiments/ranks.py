"""Sharing work among the processes that ``torchrun`` starts."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

from torch import distributed

from ncma_torch.errors import InputError

Item = TypeVar("Item")
Value = TypeVar("Value")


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
        distributed.all_gather_object(values, own)
        for value in values:
            if isinstance(value, InputError):
                raise value
        return values

    def share(self, items: Sequence[Item], work: Callable[[Item], Value]) -> list[Value]:
        """Each rank works on a run of the items. All get all the results, in order."""
        low, high = (-(-len(items) * rank // self.count) for rank in (self.rank, self.rank + 1))
        parts = self.gather(lambda: [work(item) for item in items[low:high]])
        return [value for part in parts for value in part]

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
        distributed.init_process_group("gloo", timeout=timedelta(days=1))
    try:
        running = distributed.is_available() and distributed.is_initialized()
        yield Ranks(distributed.get_rank(), distributed.get_world_size()) if running else Ranks()
    finally:
        if own:
            distributed.destroy_process_group()


def _launched() -> bool:
    return {"RANK", "MASTER_ADDR"} <= os.environ.keys() and os.environ.get("WORLD_SIZE", "1") != "1"
