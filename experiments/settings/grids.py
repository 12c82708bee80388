"""The setting ``layout``: the air format with changes, a YAML file or its keys, or an object."""

import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeGuard

from pydantic import PlainSerializer, PlainValidator

from ncma_torch._spelling import check_keys, in_digits, name_and_changes, spelt
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.layouts import LayoutConfig, layout_keys
from ncma_torch.experiments.settings.values import as_text
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.air_format import MAX_USERS, USERS, air_changes, air_layout
from ncma_torch.ofdm.layout import FrameLayout

AIR = "air"
_KEYS = ("fft_size", "prefix", "carriers", "users", "pilots")
Given = str | FrameLayout | LayoutConfig


def changes_in(layout: object) -> dict[str, Any] | None:
    """The keywords of ``air_layout`` in such a text; None for an object or a file's name."""
    if not isinstance(layout, str) or (os.path.isfile(layout) and layout != AIR):
        return None
    name, changes = name_and_changes(layout, AIR)
    if name != AIR:
        if changes and "=" in layout:
            raise InputError(
                f"layout {layout:.80}: only {AIR} takes changes; edit a copy of {name}"
            )
        return None
    check_keys("layout key", changes, _KEYS)
    for key, value in changes.items():
        if not re.fullmatch(r"[-+]?[0-9]{1,9}", in_digits(value)):
            raise InputError(
                f"layout {layout:.80}: {key} must be a whole number, got {value!r:.40}"
            )
    return {key: int(in_digits(value)) for key, value in changes.items()}


def _layout(value: Any) -> Given:
    if isinstance(value, Mapping):
        if "training" in value:
            return LayoutConfig(**{str(key): each for key, each in value.items()})
        value = spelt(AIR, value)
    if isinstance(value, (FrameLayout, LayoutConfig)):
        return value
    if not isinstance(value, (str, os.PathLike)) or not str(value):
        raise InputError(
            f"layout must be a text such as {AIR},fft_size=256,carriers=208, a YAML file or a "
            f"FrameLayout, got {value!r:.80}"
        )
    changes_in(value)
    return str(value)


def _as_json(layout: Given) -> str | dict[str, Any]:
    if isinstance(layout, LayoutConfig):
        return layout_keys(layout.layout()) | {"scheme": layout.scheme.name}
    changes = None if isinstance(layout, str) else air_changes(layout)
    return spelt(AIR, changes) if changes else as_text(layout)


AnyLayout = Annotated[Given, PlainValidator(_layout), PlainSerializer(_as_json)]


def is_file(layout: object) -> TypeGuard[str]:
    return isinstance(layout, str) and changes_in(layout) is None


def scheme_of(layout: object) -> Scheme | None:
    """The one that a layout's file or keys name."""
    own = _own(None if layout is None else _layout(layout))
    return None if own is None else own.scheme


def _own(layout: Given | None) -> LayoutConfig | None:
    if is_file(layout):
        return LayoutConfig.load(layout)
    return layout if isinstance(layout, LayoutConfig) else None


def opened(layout: Given | None, scheme: Scheme, packet_bytes: int) -> FrameLayout:
    """The air format is made for these users and packets. Other layouts come as they are."""
    if isinstance(layout, FrameLayout):
        return layout
    if own := _own(layout):
        return own.layout()
    users = {"users": min(max(len(scheme.users), USERS), MAX_USERS)}
    try:
        return air_layout(packet_bytes, scheme.code, **users | (changes_in(layout) or {}))
    except InputError as error:
        raise InputError(f"layout {layout}: {error}" if layout else str(error)) from None


def stored_layout(layout: FrameLayout) -> str | dict[str, Any]:
    """As a recording's metadata holds it."""
    if (changes := air_changes(layout)) is None:
        return layout_keys(layout)
    return spelt(AIR, {k: v for k, v in changes.items() if k != "users" or v > USERS})
