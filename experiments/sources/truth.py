"""The truth beside a recording: ``NAME.truth.npy``, with a record for each slot that was sent."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import torch
from torch import Tensor

from ncma_torch.errors import InputError
from ncma_torch.experiments.claims import Claim

SUFFIX = ".truth.npy"
VERSION = 1


def truth_dtype(streams: int, payload_bytes: int) -> np.dtype:
    payload = ("payload", "u1", (streams, payload_bytes))
    return np.dtype([("version", "u1"), ("start", "<i8"), ("sent", "?", (streams,)), payload])


def truth_records(start: Tensor, payload: Tensor, sent: Tensor | None = None) -> np.ndarray:
    """From each slot's first sample, its payloads, and which streams were on the air."""
    records = np.empty(len(start), truth_dtype(*payload.shape[1:]))
    records["version"], records["sent"] = VERSION, True if sent is None else sent.numpy(force=True)
    records["start"], records["payload"] = start.numpy(force=True), payload.numpy(force=True)
    return records


@contextmanager
def writing_truth(path: Path, slots: int, dtype: np.dtype, claim: Claim) -> Iterator[BinaryIO]:
    """A file to which the bytes of so many records are to be written."""
    with claim.open(path) as file:
        header = {"descr": dtype.descr, "fortran_order": False, "shape": (slots,)}
        np.lib.format.write_array_header_1_0(file, header)
        yield file


def map_array(path: Path, what: str) -> np.ndarray:
    """An ``.npy`` file, left on disk. Nothing is unpickled."""
    try:
        return np.lib.format.open_memmap(path, "r")
    except Exception as error:  # NumPy raises many kinds on a damaged header.
        cause = error.strerror if isinstance(error, OSError) else "it is no plain .npy array"
        raise InputError(f"cannot read {what} from {path}: {cause}") from None


class Truth:
    """It holds no open file, so worker processes can share it."""

    def __init__(self, path: Path, streams: int, payload_bytes: int) -> None:
        self.path, records = path, map_array(path, "the truth")
        if records.ndim != 1 or records.dtype != truth_dtype(streams, payload_bytes):
            raise InputError(
                f"{path} is not the truth of {streams} streams of {payload_bytes} bytes: it holds "
                f"{records.dtype!s:.200}; check --scheme and --packet-bytes, or move it away"
            )
        if (records["version"][:1] != VERSION).any():
            raise InputError(f"{path} has version {records['version'][0]}; upgrade ncma-torch")
        self.starts = torch.from_numpy(records["start"].copy())
        if (self.starts.diff() <= 0).any():
            raise InputError(f"{path} must list its slots in order")

    def of(self, slots: Tensor) -> tuple[Tensor, Tensor]:
        """The payloads of some slots, and which streams were sent."""
        records = map_array(self.path, "the truth")[slots.numpy(force=True)]
        payload, sent = (torch.from_numpy(records[key].copy()) for key in ("payload", "sent"))
        return payload.to(slots.device), sent.to(slots.device)
