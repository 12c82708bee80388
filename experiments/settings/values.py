"""Kinds of value that several configs share, as a file or a flag may spell them."""

import itertools
import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator
from torch import nn

from ncma_torch.channel.ideal import MAX_ANTENNAS, MAX_SNR_DB
from ncma_torch.coding.list_decoding import MAX_LIST_SIZE
from ncma_torch.coding.packet_check import MAX_PACKET_BYTES, MIN_PACKET_BYTES
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.parts import describe_part
from ncma_torch.hw.formats import parse_format
from ncma_torch.modulation.scheme import Scheme

MAX_POINTS = 1000
SR_NCMA = Scheme.named("sr-ncma")


def listed(value: Any) -> Any:
    """``"a,b"`` and a lone value become lists."""
    if isinstance(value, str):
        return [part.strip() for part in value.strip("[] ").split(",")]
    return value if isinstance(value, (list, tuple, range)) else [value]


def decibels(value: Any) -> list[float]:
    """The values of a number, or of ``start:stop:step`` with the stop included."""
    try:
        parts = [float(part) for part in str(value).split(":")]
    except ValueError:
        parts = []
    if len(parts) not in (1, 3) or not all(abs(part) <= MAX_SNR_DB for part in parts):
        raise InputError(
            f"snr holds {value!r:.40}; give dB within ±{MAX_SNR_DB:g}, as 4 or start:stop:step"
        )
    if len(parts) == 1:
        return parts
    start, stop, step = parts
    steps = (stop - start) / step + 1e-9 if step else -1
    if not 0 <= steps < MAX_POINTS:
        raise InputError(
            f"snr holds {value!r}; the step must lead from start to stop in under "
            f"{MAX_POINTS:,} points, as in 0:6:2"
        )
    return [round(start + i * step, 9) for i in range(math.floor(steps) + 1)]


def snr_points(sweep: tuple[str, ...], scheme: Scheme) -> list[tuple[float, ...]]:
    """Each user's SNR at each point."""
    users = len(scheme.users)
    if len(sweep) == 1 and sweep[0].startswith("all="):
        return [(level,) * users for level in decibels(sweep[0].removeprefix("all="))]
    levels = [decibels(part) for part in sweep]
    if len(levels) != users:
        raise InputError(
            f"snr has {len(levels)} value(s), but {scheme.name} has {users} user(s); give one for "
            f"each, as in {','.join(['8'] * users)}, or one for all, as in all=0:6:2"
        )
    if sum(len(part) > 1 for part in levels) > 1:
        raise InputError(
            f"snr {','.join(sweep)} has several ranges; give one user a range, or all at once, "
            "as in all=0:6:2"
        )
    return list(itertools.product(*levels))


def _sweep(value: Any) -> list[str]:
    value = f"all={value}" if isinstance(value, (int, float)) else value
    return [str(part).removesuffix(".0") for part in listed(value)]


def _scheme(value: Any) -> Scheme:
    if isinstance(value, Scheme):
        return value
    return Scheme(value) if isinstance(value, (list, tuple)) else Scheme.named(value)


def name_or_module(value: Any) -> str | nn.Module:
    if isinstance(value, type):
        raise InputError(f"got the class {value.__name__}; give an object, {value.__name__}(...)")
    if callable(value) and not isinstance(value, nn.Module):
        raise InputError(f"give a name or a torch.nn.Module, got a {type(value).__name__}")
    return value if isinstance(value, nn.Module) else str(value)


def as_text(value: object) -> str:
    """In JSON: a name where there is one, or else a description."""
    if isinstance(value, Scheme) and value == Scheme(value.modulations):
        return value.name
    return value if isinstance(value, str) else describe_part(value)


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values or len(set(values)) < len(values):
        raise InputError(f"give at least one, and none twice; got {list(values)}")
    return values


Listed = BeforeValidator(listed)
Distinct = AfterValidator(_distinct)
AsText = PlainSerializer(as_text)
AnyScheme = Annotated[Scheme, PlainValidator(_scheme), AsText]
Model = Annotated[str | nn.Module, PlainValidator(name_or_module), AsText]
ListSize = Annotated[int, Field(ge=1, le=MAX_LIST_SIZE)]
Antennas = Annotated[int, Field(ge=1, le=MAX_ANTENNAS)]
PacketBytes = Annotated[int, Field(ge=MIN_PACKET_BYTES, le=MAX_PACKET_BYTES)]
Seed = Annotated[int, Field(ge=0, lt=1 << 63)]
SnrSweep = Annotated[tuple[str, ...], BeforeValidator(_sweep)]
Redundancy = Annotated[float, Field(ge=1, le=1000)]
WrittenFormat = Annotated[
    Literal["cf32_le", "ci16_le"], BeforeValidator(lambda name: parse_format(name, "format"))
]
