"""Kinds of value that several configs share, as a file or a flag may spell them."""

import itertools
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
)
from torch import nn

from ncma_torch.channel.ideal import MAX_ANTENNAS
from ncma_torch.coding.list_decoding import MAX_LIST_SIZE
from ncma_torch.coding.packet_check import MAX_PACKET_BYTES, MIN_PACKET_BYTES
from ncma_torch.demapping.socket import unwrapped
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.models import as_json
from ncma_torch.experiments.settings.parts import describe_part
from ncma_torch.experiments.settings.ranges import MAX_POINTS, decibels, warn_of_slips
from ncma_torch.hw.formats import parse_format
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.receivers.base import Receiver

SR_NCMA = Scheme.named("sr-ncma")


def listed(value: Any) -> Any:
    """``"a,b"`` and a lone value become lists."""
    if isinstance(value, str):
        return [part.strip() for part in value.strip("[] ").split(",")]
    return value if isinstance(value, (list, tuple, range)) else [value]


def all_levels(parts: Sequence[str]) -> list[float]:
    """The values of several numbers and ranges, in one list."""
    levels: list[float] = []
    for part in parts:
        levels += decibels(part.removeprefix("all="))
        if len(levels) > MAX_POINTS:
            raise InputError(f"snr has over {MAX_POINTS:,} points; split the sweep")
    return levels


def snr_points(sweep: tuple[str, ...], scheme: Scheme) -> list[tuple[float, ...]]:
    """Each user's SNR at each point."""
    users = len(scheme.users)
    if sweep and sweep[0].startswith("all="):
        shared = all_levels(sweep)
        if len(sweep) > 1 and len(set(shared)) < len(shared):
            raise InputError(
                f"snr {','.join(sweep):.80} has a point twice; after all=, each value is a point "
                "for all users. Leave all= out to give each user its own"
            )
        return [(level,) * users for level in shared]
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


def _sweep(value: Any, info: ValidationInfo) -> list[str]:
    value = f"all={value}" if isinstance(value, (int, float)) else value
    parts = [str(part).removesuffix(".0") for part in listed(value)]
    for part in parts[:MAX_POINTS]:
        warn_of_slips(info.field_name, part)
    return parts


def _scheme(value: Any) -> Scheme:
    if isinstance(value, Scheme):
        return value
    return Scheme(value) if isinstance(value, (list, tuple)) else Scheme.named(value)


def name_or_module(value: Any) -> str | nn.Module:
    if isinstance(value, type):
        raise InputError(f"got the class {value.__name__}; give an object, {value.__name__}(...)")
    if callable(value) and not isinstance(value, nn.Module):
        raise InputError(f"give a name or a torch.nn.Module, got a {type(value).__name__}")
    if not isinstance(value, nn.Module):
        return str(value)
    # A job uses more of a receiver than its forward, which is all that a wrapper passes on.
    return unwrapped(value) if isinstance(unwrapped(value), Receiver) else value


def as_text(value: object) -> str:
    """In JSON: a name where there is one, or else a description."""
    if isinstance(value, Scheme) and value == Scheme(value.modulations):
        return value.name
    return value if isinstance(value, str) else describe_part(value)


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values or len(set(values)) < len(values):
        raise InputError(f"give at least one, and none twice; got {list(values)!s:.200}")
    return values


Listed = BeforeValidator(listed)
Distinct = AfterValidator(_distinct)
AsText = PlainSerializer(as_text)
AnyScheme = Annotated[Scheme, PlainValidator(_scheme), AsText]
Model = Annotated[str | nn.Module, PlainValidator(name_or_module), AsText]
ModelSettings = Annotated[dict[str, Any], AfterValidator(lambda v: as_json(v, "model_settings"))]
ListSize = Annotated[int, Field(ge=1, le=MAX_LIST_SIZE)]
Antennas = Annotated[int, Field(ge=1, le=MAX_ANTENNAS)]
PacketBytes = Annotated[int, Field(ge=MIN_PACKET_BYTES, le=MAX_PACKET_BYTES)]
Plot = Annotated[
    Literal["total", "users", "stages", "spectral_efficiency", "per", "ber", "difference"],
    BeforeValidator(lambda kind: kind.replace("-", "_") if isinstance(kind, str) else kind),
]
STAGED_PLOTS = ("total", "users", "spectral_efficiency")
Seed = Annotated[int, Field(ge=0, lt=1 << 63)]
SnrSweep = Annotated[tuple[str, ...], BeforeValidator(_sweep)]
Redundancy = Annotated[float, Field(ge=1, le=1000)]
WrittenFormat = Annotated[
    Literal["cf32_le", "ci16_le"], BeforeValidator(lambda name: parse_format(name, "format"))
]
