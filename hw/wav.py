"""WAV files whose channels are I and Q: RIFF, its big-endian form RIFX, and RF64."""

import re
import struct
from collections.abc import Iterator

from ncma_torch.errors import InputError
from ncma_torch.hw.formats import PACKED
from ncma_torch.hw.recording import Recording
from ncma_torch.hw.sources import MAX_CHANNELS, Extent, Interleaved, count_samples

MAGIC = re.compile(rb"(RIFF|RIFX|RF64|BW64)....WAVE", re.S)
MAX_CHUNKS = 1000

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# By format tag, and bytes for each of I and Q. Fewer valid bits lie at the top of those bytes.
_KINDS = {(_PCM, 1): "cu8", (_FLOAT, 4): "cf32", (_FLOAT, 8): "cf64"}
_KINDS |= {(_PCM, size): f"ci{8 * size}" for size in (2, 3, 4)}
_NAME = re.compile(rb"[ -~]{4}")
_UNKNOWN = 0xFFFFFFFF
_WRAP = 1 << 32


def open_wav(file: Extent) -> Recording:
    """Each pair of channels is one antenna."""
    order = ">" if file.read(0, 4) == b"RIFX" else "<"
    chunks: dict[bytes, bytes] = {}
    data = None
    for name, start, size in _chunks(file, 12, order):
        if name != b"data":
            chunks.setdefault(name, file.read(start, min(size, 64)))
        elif data is None:
            data = start, size
        if data and b"fmt " in chunks:
            break
    if data is None or len(chunks.get(b"fmt ", b"")) < 16:
        lacking = "data" if data is None else "fmt"
        raise InputError(f"{file.name} is a WAV file with no whole {lacking} chunk; copy it again")
    format, channels, rate = _format(file.name, chunks[b"fmt "], order)
    start, stated = data
    if stated == _UNKNOWN and len(chunks.get(b"ds64", b"")) >= 16:
        stated = struct.unpack_from("<Q", chunks[b"ds64"], 8)[0]
    size, warnings = _data_size(file, start, stated, order)
    samples, cut = count_samples(file.name, size, format, channels)
    return Recording(
        name=file.name,
        path=file.path,
        format=PACKED.get(format, format),
        samples=samples,
        sources=(Interleaved(file.path, format, channels, ((0, start),)),),
        sample_rate=float(rate) or None,
        frequency=_frequency(chunks.get(b"auxi", b"")),
        warnings=warnings + cut,
    )


def _chunks(file: Extent, position: int, order: str) -> Iterator[tuple[bytes, int, int]]:
    """The name, first byte and stated size of each chunk, as far as there are chunks."""
    for _ in range(MAX_CHUNKS):
        if position + 8 > file.size:
            return
        name, size = struct.unpack(order + "4sI", file.read(position, 8))
        if not _NAME.fullmatch(name):
            return
        yield name, position + 8, size
        position = _after(file, position + 8, size)
    raise InputError(f"{file.name} has over {MAX_CHUNKS:,} chunks; save it again as a plain WAV")


def _after(file: Extent, start: int, size: int) -> int:
    """A byte pads a chunk of odd size, but some writers leave it out."""
    end = start + size
    return end + (size % 2 and end < file.size and not _NAME.fullmatch(file.read(end, 4)))


def _format(name: str, chunk: bytes, order: str) -> tuple[str, int, int]:
    tag, rails, rate, _, frame, bits = struct.unpack_from(order + "HHIIHH", chunk)
    if tag == _EXTENSIBLE and len(chunk) >= 28:
        tag = struct.unpack_from(order + "I", chunk, 24)[0]  # The start of the subformat's GUID.
    if rails % 2:
        raise InputError(
            f"{name} has {rails} channel(s): the samples are real, not IQ; "
            "record the baseband, with I and Q as two channels"
        )
    if not 2 <= rails <= 2 * MAX_CHANNELS:
        raise InputError(f"{name} has {rails} channels; save 2 to {2 * MAX_CHANNELS}")
    size = max(frame // rails, -(-bits // 8))
    if (kind := _KINDS.get((tag, size))) is None:
        raise InputError(
            f"{name} is a WAV file of encoding {tag:#x} with {bits} bits, which is not read; "
            "save it uncompressed, as PCM of 8 to 32 bits or as float"
        )
    return kind if size == 1 else f"{kind}_{'be' if order == '>' else 'le'}", rails // 2, rate


def _data_size(file: Extent, start: int, stated: int, order: str) -> tuple[int, tuple[str, ...]]:
    """A recorder that is killed, or writes to a pipe, leaves a size that is not the true one."""
    left = file.size - start
    if stated > left:
        return left, (
            f"{file.name} is unfinished or cut short: its header promises {stated:,} bytes of "
            f"samples, and the {left:,} that are there are read",
        )
    # Past 4 GiB, the size in a plain RIFF file wraps around.
    for size in (stated, stated + (left - stated) // _WRAP * _WRAP):
        if size and _only_chunks(file, _after(file, start, size), order):
            return size, ()
    if not stated and _only_chunks(file, start, order):
        return 0, ()
    riff = struct.unpack(order + "I", file.read(4, 4))[0]
    if stated and riff + 8 == file.size:  # It was finished, so what follows is not samples.
        return stated, ()
    return left, (
        f"{file.name} is unfinished: its header counts {stated:,} bytes of samples, "
        f"and all {left:,} that follow it are read",
    )


def _only_chunks(file: Extent, position: int, order: str) -> bool:
    """Whether the rest of the file is chunks, or an ID3 tag, rather than more samples."""
    for _, start, size in _chunks(file, position, order):
        if start + size > file.size:
            break
        position = start + size
    return file.size - position < 2 or file.read(position, 3) in (b"ID3", b"TAG")


def _frequency(auxi: bytes) -> float | None:
    """SpectraVue's chunk has two times of 16 bytes, then the tuning. Others fill it with XML."""
    if len(auxi) < 36 or not 1 <= struct.unpack_from("<H", auxi, 2)[0] <= 12:  # The month.
        return None
    return float(struct.unpack_from("<I", auxi, 32)[0]) or None
