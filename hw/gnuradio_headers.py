"""The headers that GNU Radio's File Meta Sink writes: dictionaries of serialised PMT values."""

import math
import re
import struct
from dataclasses import dataclass
from typing import Any, BinaryIO

from ncma_torch.errors import InputError

# A dictionary is a chain of pairs of a symbol and a value. Newer releases tag the links with 9.
_ENTRY = re.compile(rb"[\x07\x09][\x07\x09]\x02\x00(.)", re.S)
MAGIC = re.compile(_ENTRY.pattern + rb"(strt|bytes|rx_rate|rx_time|cplx|type|size|version)", re.S)
MAX_HEADER_BYTES = 1 << 20

_TRUE, _FALSE, _END, _TUPLE = 0, 1, 6, 12
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_FREQUENCY = re.compile(rb"\x02\x00\x07rx_freq([\x03\x04\x0b\x0d].{4,8})", re.S)
_FIXED_BYTES = 256  # Room for the standard entries, which take 149.


@dataclass(frozen=True)
class Header:
    """It describes the segment of ``size`` bytes that follows its own ``length`` bytes."""

    length: int
    size: int
    item: tuple[int, bool, int]  # The type's number, whether it is complex, and the bytes.
    rate: float | None
    time: tuple[int, float] | None  # Whole seconds, and their fraction.
    frequency: float | None


def read_header(file: BinaryIO, position: int, name: str) -> Header | None:
    """The header at this byte, or None if no whole one is there."""
    file.seek(position)
    try:
        fields, used = _dictionary(file.read(_FIXED_BYTES))
        length, size, kind, item = (fields[key] for key in ("strt", "bytes", "type", "size"))
    except (LookupError, ValueError, struct.error):
        return None
    if any(type(count) is not int or count < 0 for count in (length, size, kind, item)):
        return None
    if length > MAX_HEADER_BYTES:
        raise InputError(
            f"{name}: the GNU Radio header at byte {position:,} claims {length:,} bytes, over the "
            f"limit of {MAX_HEADER_BYTES >> 20} MiB; copy it again, or record with fewer tags"
        )
    if fields.get("version", 0) != 0:
        raise InputError(
            f"{name} has GNU Radio metadata of version {fields['version']}, and only 0 is known; "
            "record it with a plain File Sink"
        )
    file.seek(position + used)
    if length < used or len(extras := file.read(length - used)) < length - used:
        return None
    # The extra dictionary holds the stream's tags, of any type. Only the tuning is of use.
    tuning = _FREQUENCY.search(extras + bytes(4))
    time = None
    match fields.get("rx_time"):
        case (int(seconds), float(fraction)) if abs(fraction) < 1e12:
            time = seconds, fraction
    rate = _finite(fields.get("rx_rate"))
    return Header(
        length=length,
        size=size,
        item=(kind, fields.get("cplx") is True, item),
        rate=rate if rate and 1 < rate < 1e13 else None,  # The sink's default is 1.
        time=time,
        frequency=_finite(_scalar(tuning[1].ljust(9), 0)[0]) if tuning else None,
    )


def _finite(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def _dictionary(data: bytes) -> tuple[dict[str, Any], int]:
    fields: dict[str, Any] = {}
    at = 0
    while entry := _ENTRY.match(data, at):
        at = entry.end() + entry[1][0]
        key = data[entry.end() : at].decode()
        if data[at : at + 5] == bytes([_TUPLE, 0, 0, 0, 2]):
            first, at = _scalar(data, at + 5)
            second, at = _scalar(data, at)
            fields[key] = first, second
        else:
            fields[key], at = _scalar(data, at)
    if data[at] != _END:
        raise ValueError("not a dictionary")
    return fields, at + 1


def _scalar(data: bytes, at: int) -> tuple[Any, int]:
    if data[at] in (_TRUE, _FALSE):
        return data[at] == _TRUE, at + 1
    layout = _NUMBERS[data[at]]
    return struct.unpack_from(layout, data, at + 1)[0], at + 1 + struct.calcsize(layout)
