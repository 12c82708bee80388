"""The complex arrays in a MATLAB file of version 5 to 7. Damage raises errors of several types.

SciPy's ``whosmat`` fails on objects such as ``string``, ``datetime`` and ``table``, and its
``loadmat`` crashes the process on some damaged files.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ncma_torch.errors import InputError
from ncma_torch.hw.sources import BLOCK_BYTES, Extent, opened

MAX_VARIABLES = 10_000
MAX_DEPTH = 16  # Of structs within structs.

_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
# MATLAB may store an array in a narrower type than that of its class.
_STORED = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4"], 1))
_STORED |= {9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _STRUCT, _COMPLEX = 14, 15, 2, 0x800
_MAX_NAMES_BYTES = 1 << 20


class _Variable:
    """The bytes of one variable, in order, and inflated if they are compressed."""

    def __init__(self, file: BinaryIO, start: int) -> None:
        file.seek(126)
        if (order := {b"IM": "<", b"MI": ">"}.get(file.read(2))) is None:
            raise ValueError("it has no MATLAB header")
        size_of_file = file.seek(0, 2)
        file.seek(start)
        kind, size = struct.unpack(order + "II", file.read(8))
        self.file, self.order, self.start, self.end, self.at = (
            file,
            order,
            start,
            start + 8 + size,
            0,
        )
        if self.end > size_of_file:
            raise ValueError(f"it lacks {self.end - size_of_file:,} bytes")
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"it has a variable of type {kind}")
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if self._inflater is None:
            file.seek(start)

    def _some(self, most: int) -> bytes:
        left = self.end - self.file.tell()
        if (inflater := self._inflater) is None:
            return self.file.read(min(most, left))
        while not inflater.eof:
            packed = inflater.unconsumed_tail or self.file.read(min(left, 1 << 16))
            if (data := inflater.decompress(packed, most)) or not packed:
                return data
            left = self.end - self.file.tell()
        return b""

    def _blocks(self, count: int) -> Iterator[bytes]:
        stop = self.at + count
        while self.at < stop:
            if not (block := self._some(min(stop - self.at, BLOCK_BYTES))):
                raise ValueError("a variable ends early")
            self.at += len(block)
            yield block

    def read(self, count: int) -> bytearray:
        data = bytearray()
        for block in self._blocks(count):
            data += block
        return data

    def skip_to(self, at: int) -> None:
        for _ in self._blocks(at - self.at):
            pass

    def finish(self) -> None:
        """Reach the checksum of compressed data."""
        while self._inflater is not None and self._some(BLOCK_BYTES):
            pass

    def element(self, most: int = _MAX_NAMES_BYTES) -> tuple[int, bytearray]:
        """The type and bytes of the next element, which begins at a multiple of eight."""
        self.skip_to(self.at + -self.at % 8)
        kind, size = struct.unpack(self.order + "II", tag := self.read(8))
        if small := kind >> 16:  # Up to four bytes share eight with their tag.
            return kind & 0xFFFF, tag[4 : 4 + small]
        if size > most:
            raise ValueError(f"an element claims {size:,} bytes")
        return kind, self.read(size)

    def integers(self) -> tuple[int, ...]:
        return tuple(n for (n,) in struct.iter_unpack(self.order + "i", self.element()[1]))


@dataclass(frozen=True)
class Array:
    """Its numbers begin ``offset`` bytes into the variable at the file's byte ``start``."""

    shape: tuple[int, ...]
    component: np.dtype
    start: int
    offset: int

    def rails(self, file: Extent) -> list[np.ndarray]:
        """I and Q."""
        rails = []
        with opened(file.path) as stream:
            variable = _Variable(stream, self.start)
            variable.skip_to(self.offset)
            for _ in "IQ":
                kind, data = variable.element(8 * math.prod(self.shape))
                if kind not in _STORED:
                    raise ValueError(f"it has numbers of type {kind}")
                values = np.frombuffer(data, variable.order + _STORED[kind])
                rails.append(values.reshape(self.shape, order="F"))
            variable.finish()
        return rails


def complex_arrays(file: Extent, structs: bool) -> dict[str, Array]:
    """By name, such as ``rx``, or ``take.rx`` if ``structs`` are searched too."""
    found: dict[str, Array] = {}
    start = 128
    with opened(file.path) as stream:
        for _ in range(MAX_VARIABLES + 1):
            if start == file.size:
                return found
            variable = _Variable(stream, start)
            variable.read(8)
            found.update(_arrays(variable, None, MAX_DEPTH * structs))
            start = variable.end
    raise InputError(f"{file.name} has over {MAX_VARIABLES:,} variables; save the samples alone")


def _arrays(variable: _Variable, name: str | None, depth: int) -> Iterator[tuple[str, Array]]:
    flags = variable.integers()[0]
    if (kind := flags & 0xFF) != _STRUCT and kind not in _CLASSES:
        return
    shape, own = variable.integers(), variable.element()[1].decode("latin1")
    name = name or own
    if kind != _STRUCT:
        if flags & _COMPLEX and math.prod(shape) > 1:
            yield name, Array(shape, np.dtype(_CLASSES[kind]), variable.start, variable.at)
    elif depth and math.prod(shape) == 1:
        (width,), fields = variable.integers(), variable.element()[1]
        variable.skip_to(variable.at + -variable.at % 8)
        for first in range(0, len(fields), max(width, 1)):
            field = fields[first : first + width].partition(b"\0")[0].decode("latin1")
            size = struct.unpack(variable.order + "II", variable.read(8))[1]
            end = variable.at + size
            if size:
                yield from _arrays(variable, f"{name}.{field}", depth - 1)
            variable.skip_to(end)
