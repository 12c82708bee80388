"""Where the samples of a recording lie, and how they are read from there."""

import stat
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np

from ncma_torch.errors import InputError
from ncma_torch.hw.formats import COMPONENTS, PACKED, sample_bytes, to_float, widened
from ncma_torch.kernels.channels import split_channels

MAX_CHANNELS = 1024
BLOCK_BYTES = 1 << 19  # Converted at a time, so that the scratch arrays stay in cache.


class Source(Protocol):
    """Some channels of a recording."""

    @property
    def channels(self) -> int: ...

    @property
    def path(self) -> Path: ...

    def read_into(self, out: np.ndarray, start: int) -> None:
        """Fill complex64 ``[channels, n]`` with the samples from ``start`` on."""


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """Open a file for reading; the system's complaints become ``InputError``."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path} is a folder, pipe or device; name a recording's file")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror or error}; check the path and its permissions"
        ) from error


@dataclass(frozen=True)
class Extent:
    """A run of bytes on disk: a whole file, or a member of an archive."""

    name: str
    path: Path
    offset: int
    size: int
    cut: bool = False  # The archive promises more bytes than it has.

    @classmethod
    def of(cls, path: Path) -> "Extent":
        with opened(path) as file:
            return cls(str(path), path.absolute(), 0, file.seek(0, 2))

    def read(self, start: int, count: int) -> bytes:
        with opened(self.path) as file:
            file.seek(self.offset + start)
            return file.read(max(min(count, self.size - start), 0))


@dataclass(frozen=True)
class Interleaved:
    """Channels interleaved sample by sample. The file is open only during a read.

    ``runs`` holds the first sample and the byte position of each unbroken run of samples.
    """

    path: Path
    format: str
    channels: int
    runs: tuple[tuple[int, int], ...]

    def read_into(self, out: np.ndarray, start: int) -> None:
        width = self.channels * sample_bytes(self.format)
        position, stop = start, start + out.shape[1]
        with opened(self.path) as file:
            while position < stop:
                following = bisect_right(self.runs, position, key=lambda run: run[0])
                first, byte = self.runs[following - 1]
                end = min(stop, position + BLOCK_BYTES // width)
                if following < len(self.runs):
                    end = min(end, self.runs[following][0])
                file.seek(byte + (position - first) * width)
                self._read_block(file, out[:, position - start : end - start])
                position = end

    def _read_block(self, file: BinaryIO, out: np.ndarray) -> None:
        frames = out[0] if self.channels == 1 else np.empty(out.size, np.complex64)
        floats = frames.view(np.float32)
        components: np.ndarray
        if packed := self.format in PACKED:
            components = np.empty(3 * floats.size, np.uint8)
        else:
            stored = COMPONENTS[self.format]
            components = floats if stored == floats.dtype else np.empty(floats.size, stored)
        if file.readinto(components) != components.nbytes:  # type: ignore[attr-defined]
            raise InputError(f"{self.path} has shrunk since it was opened; open it again")
        if components is not floats:
            to_float(widened(components, self.format) if packed else components, floats)
        if self.channels > 1:
            split_channels(frames.reshape(-1, self.channels), out)


def count_samples(name: str, size: int, format: str, channels: int) -> tuple[int, tuple[str, ...]]:
    """The whole samples per channel in ``size`` bytes, and a warning about any rest."""
    width = channels * sample_bytes(format)
    samples, rest = divmod(max(size, 0), width)
    if samples == 0:
        found = f"holds {size} bytes, less than one sample of {width}" if size > 0 else "is empty"
        raise InputError(f"{name} {found}; record or copy it again")
    warning = f"{name} is cut in mid-sample: its last {rest} bytes are ignored"
    return samples, (warning,) if rest else ()
