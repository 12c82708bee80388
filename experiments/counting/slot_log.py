"""What a system delivered in each slot: collected batch by batch, packed, and read again.

A slot is a column. Its rows are each user's packets that PHY bridging added, that were known after
it, and that were sent. With a MAC follow each user's packets in the messages that the slot
completed, and last the packets that it brought all messages, less those of the PHY.
"""

import base64
import zlib

import numpy as np
from torch import Tensor

from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.records import MOST_KEPT, Outcomes, Point

MEASURES = ("mud", "phy", "mac", "per", "sent", "slots")
_USER_SLOTS = 24_000_000  # In a whole result, at under a byte each.

# The first frame of each block. Blocks double in length after every 128, so they stay few, and
# runs of any two lengths share theirs.
BLOCKS = np.concatenate([np.arange(128), *(np.arange(128, 256) << k for k in range(34))])


def slots_kept(points: int, users: int) -> int:
    """By each point of a result."""
    return min(MOST_KEPT, _USER_SLOTS // max(points * users, 1))


class SlotLog:
    """Keeps the first ``limit`` slots one by one, and sums over blocks of the others.

    Args:
        starts: of a recording's frames, if they are gone through once for each draw of noise.
        packets: the slots in each frame. A batch of frames comes once for each.
        link: names the slots that a simulation draws.
    """

    def __init__(
        self,
        starts: Tensor | None = None,
        packets: int = 1,
        limit: int = MOST_KEPT,
        link: str | None = None,
    ) -> None:
        frames = None if starts is None else len(starts)
        self._shape = Outcomes(kept=0, frames=frames or None, packets=packets, link=link, each="")
        self._limit, self._slots, self._packet = limit, 0, 0
        self._starts = [] if starts is None else [starts.numpy(force=True)[:limit]]
        self._places: list[np.ndarray] = []
        self._kept: list[np.ndarray] = []
        self._rest: np.ndarray | None = None

    def add(
        self,
        packets: np.ndarray,
        messages: np.ndarray | None = None,
        starts: np.ndarray | None = None,
        missed: bool = False,
    ) -> None:
        """Take the next slots.

        Args:
            packets: ``[slots, 3, users]``: decoded directly, known after PHY bridging, and sent.
            messages: ``[slots, users + 1]``: in completed messages, and brought to all messages.
            missed: these are all the slots of some frames, and not one of each.
        """
        slots, users = len(packets), packets.shape[2]
        mud, phy, sent = packets.transpose(1, 2, 0)
        rows = [phy - mud, phy, sent]
        if messages is not None:
            rows += [messages[:, :-1].T, messages[None, :, -1] - phy.sum(0)]
        each, places = np.concatenate(rows), self._slots + np.arange(slots)
        if not missed:
            step, first = self._shape.packets, self._slots - self._packet * (slots - 1)
            places, self._packet = first + step * np.arange(slots), (self._packet + 1) % step
        self._slots += slots
        if (kept := places < self._limit).any():
            self._places.append(places[kept].astype(np.int32))
            self._kept.append(each[:, kept].astype(np.int16))
            self._starts += [] if starts is None else [starts[kept]]
        if not kept.all():
            frames = frames_of(self._shape, places[~kept])
            self._rest = _with_blocks(self._rest, measures(each[:, ~kept], users), frames)

    def packed(self) -> Outcomes:
        each = np.zeros((0, 0), np.int16)
        if self._kept:
            each = np.concatenate(self._kept, 1)[:, np.concatenate(self._places).argsort()]
        starts = np.concatenate(self._starts) if self._starts else None
        return _packed(self._shape, each, self._rest, starts)


def frames_of(outcomes: Outcomes, slots: np.ndarray) -> np.ndarray:
    frames = slots // outcomes.packets
    return frames % outcomes.frames if outcomes.frames else frames


def measures(each: np.ndarray, users: int) -> np.ndarray:
    """``[MEASURES, slots]``, of all users together. ``per`` is the packets lost."""
    bridged, phy, sent = each[: 3 * users].reshape(3, users, -1).sum(1)
    mac = phy + each[-1] * (len(each) > 3 * users)
    return np.stack([phy - bridged, phy, mac, sent - phy, sent, np.ones_like(phy)])


def unpacked(point: Point) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """The kept slots, the ``[MEASURES, blocks]`` of the others, and the frames' starts."""
    outcomes, users = point.outcomes, len(point.users)
    assert outcomes is not None
    rows = 4 * users + 1 if "mac" in point.packets else 3 * users
    try:
        each = _unpack(outcomes.each, rows, outcomes.kept).reshape(rows, outcomes.kept)
        rest = _unpack(outcomes.rest, len(MEASURES), len(BLOCKS)) if outcomes.rest else None
        starts = _unpack(outcomes.starts, 1, MOST_KEPT)[0].cumsum() if outcomes.starts else None
        if starts is not None and len(starts) < min(
            outcomes.frames or MOST_KEPT, outcomes.kept // outcomes.packets
        ):
            raise ValueError
    except (ValueError, TypeError, IndexError, zlib.error):
        raise InputError(
            f"the outcomes of {point.system!r} are damaged in this result; run it again"
        ) from None
    return each, rest, starts


def shortened(point: Point, limit: int) -> Point:
    """With no more than ``limit`` slots kept one by one."""
    if point.outcomes is None or point.outcomes.kept <= limit:
        return point
    each, rest, starts = unpacked(point)
    frames = frames_of(point.outcomes, np.arange(limit, point.outcomes.kept))
    rest = _with_blocks(rest, measures(each[:, limit:], len(point.users)), frames)
    outcomes = _packed(point.outcomes, each[:, :limit], rest, starts)
    return point.model_copy(update={"outcomes": outcomes})


def _with_blocks(rest: np.ndarray | None, values: np.ndarray, frames: np.ndarray) -> np.ndarray:
    blocks = BLOCKS.searchsorted(frames, "right") - 1
    length = 0 if rest is None else rest.shape[1]
    sums = np.stack([np.bincount(blocks, row, length) for row in values]).astype(np.int64)
    sums[:, :length] += 0 if rest is None else rest
    return sums


def _packed(
    shape: Outcomes, each: np.ndarray, rest: np.ndarray | None, starts: np.ndarray | None
) -> Outcomes:
    kept = each.shape[1]
    texts = {"each": each, "rest": rest}
    texts["starts"] = None if starts is None else np.diff(starts[:kept], prepend=0)
    packed = {key: None if values is None else _pack(values) for key, values in texts.items()}
    return shape.model_copy(update=packed | {"kept": kept})


def _pack(values: np.ndarray) -> str:
    """The bytes in an integer, and then all first bytes, all second ones and so on, deflated."""
    most = int(np.abs(values).max(initial=0))
    width = next(width for width in (1, 2, 4, 8) if most < 1 << (8 * width - 1))
    planes = values.astype(f"<i{width}").ravel().view(np.uint8).reshape(-1, width).T
    return base64.b64encode(zlib.compress(bytes([width]) + planes.tobytes())).decode()


def _unpack(text: str, rows: int, most_columns: int) -> np.ndarray:
    stream = zlib.decompressobj()
    data = stream.decompress(base64.b64decode(text), 2 + 8 * rows * most_columns)
    if not stream.eof:
        raise ValueError
    planes = np.frombuffer(data, np.uint8, offset=1).reshape(data[0], -1)
    return planes.T.copy().view(f"<i{data[0]}").reshape(rows, -1)
