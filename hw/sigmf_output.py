"""The files of a SigMF recording that is being written: one pair, or a collection of them."""

import hashlib
import itertools
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ncma_torch.hw.formats import sample_bytes
from ncma_torch.hw.sigmf_files import COLLECTION
from ncma_torch.hw.sigmf_recording import DATA, META
from ncma_torch.hw.sigmf_writing import SIGMF_VERSION
from ncma_torch.hw.writing import write_text


@dataclass(frozen=True)
class Output:
    """``path`` is the metadata of interleaved channels, or a collection with a pair for each."""

    path: Path
    channels: int

    @property
    def is_collection(self) -> bool:
        return self.path.suffix == COLLECTION

    @property
    def metas(self) -> list[Path]:
        return [*map(self._member, range(self.channels))] if self.is_collection else [self.path]

    @property
    def datas(self) -> list[Path]:
        return [meta.with_suffix(DATA) for meta in self.metas]

    @property
    def files(self) -> list[Path]:
        return [*dict.fromkeys([*self.datas, *self.metas, self.path])]

    def displaced(self) -> list[Path]:
        """What else there is of an older recording of this name, which would pass for this one."""
        found = [self.path.with_suffix(end) for end in (DATA, META, COLLECTION)]
        if found[-1].is_file():
            for meta in itertools.takewhile(Path.is_file, map(self._member, itertools.count())):
                found += meta, meta.with_suffix(DATA)
        return [path for path in found if path.is_file() and path not in self.files]

    def described(self, metadata: dict[str, Any]) -> dict[str, Any]:
        """The metadata of all channels, as each file holds it."""
        if not self.is_collection:
            return metadata
        member = {"core:num_channels": 1, "core:collection": self.path.stem}
        return metadata | {"global": metadata["global"] | member}

    def writer(self, files: Sequence[BinaryIO], format: str) -> "BinaryIO | _Dealer":
        """One file to write interleaved samples to, from the open ``datas``."""
        return files[0] if len(files) == 1 else _Dealer(files, sample_bytes(format))

    def write_collection(self, write: Callable[[Path, str], object] = write_text) -> None:
        """After any change to the metadata files, since it holds their hashes."""
        if self.is_collection:
            streams = [
                {"name": meta.stem, "hash": hashlib.sha512(meta.read_bytes()).hexdigest()}
                for meta in self.metas
            ]
            fields = {"core:version": SIGMF_VERSION, "core:streams": streams}
            write(self.path, json.dumps({"collection": fields}, indent=1) + "\n")

    def _member(self, channel: int) -> Path:
        return self.path.with_name(f"{self.path.stem}-ch{channel}{META}")


@dataclass(frozen=True)
class _Dealer:
    """Deals whole interleaved samples out to a file for each channel."""

    files: Sequence[BinaryIO]
    width: int

    def write(self, data: bytes | memoryview) -> int:
        columns = np.frombuffer(data, f"u{self.width}").reshape(-1, len(self.files)).T
        for file, column in zip(self.files, columns, strict=True):
            left = memoryview(column.tobytes())
            while left:
                left = left[file.write(left) :]
        return len(data)
