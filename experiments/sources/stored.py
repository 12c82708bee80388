"""A recording's scheme, code, packet size and layout, from its metadata and the settings."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ncma_torch.coding.convolutional_code import is_default
from ncma_torch.coding.packet_check import PACKET_BYTES
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings import grids
from ncma_torch.experiments.settings.codes import LDPC_AIR_VERSION, recorded_code, with_code
from ncma_torch.experiments.settings.reading import CaptureSettings
from ncma_torch.experiments.settings.sent import LAYOUT_AIR_VERSION, FrameFormat
from ncma_torch.experiments.settings.values import SR_NCMA
from ncma_torch.hw import Recording
from ncma_torch.mac.mac_bridging import message_lengths
from ncma_torch.ofdm.air_format import AIR_VERSION, check_users

_STORED = ("scheme", "packet_bytes", "message_packets")
_NEEDED = {AIR_VERSION: None, LDPC_AIR_VERSION: "ncma:code", LAYOUT_AIR_VERSION: "ncma:layout"}


def beside(recording: Recording, suffix: str) -> Path | None:
    path = recording.path.with_suffix(suffix)
    return path if os.path.isfile(path) else None


def frame_format_of(recording: Recording, settings: CaptureSettings) -> FrameFormat:
    """A layout from a file or an object keeps its length: it describes the capture."""
    known = described(recording, settings)
    size, file = known.packet_bytes or PACKET_BYTES, beside(recording, ".layout.yaml")
    named = known.layout or settings.layout or (str(file) if file else None)
    scheme = with_code(known.scheme or grids.scheme_of(named) or SR_NCMA, known.code)
    layout = grids.opened(named, scheme, size)
    check_users(scheme, layout)
    if known.layout is not None and settings.layout is not None:
        given = grids.opened(settings.layout, scheme, size)
        own = grids.stored_layout(layout)
        if grids.stored_layout(replace(given, data_symbols=layout.data_symbols)) != own:
            raise InputError(
                f"--layout contradicts {recording.name}, which has "
                f"{own if isinstance(own, str) else 'another'}; leave --layout out"
            )
    return FrameFormat(scheme, size, layout, message_lengths(scheme, known.message_packets))


def described(recording: Recording, settings: CaptureSettings) -> CaptureSettings:
    """The settings with what the metadata adds. ``layout`` is the metadata's alone."""
    fields: dict[str, Any] = recording.metadata.get("global", {})
    version = fields.get("ncma:air_version", AIR_VERSION)
    if not any(
        version in (n, str(n)) and (not key or fields.get(key)) for n, key in _NEEDED.items()
    ):
        raise InputError(
            f"{recording.name} is in air format {version!r:.40}, and only {AIR_VERSION} is known, "
            f"or {LDPC_AIR_VERSION} with an ncma:code, or {LAYOUT_AIR_VERSION} with an "
            "ncma:layout in its metadata; upgrade ncma-torch"
        )
    try:
        stored = CaptureSettings.load(
            **{key: fields.get(f"ncma:{key}") for key in (*_STORED, "layout")}
        )
        if grids.is_file(stored.layout):
            raise InputError(f"layout is {stored.layout!r:.80}, and no such layout is known")
    except InputError as error:
        raise InputError(f"{recording.name}: ncma:{error}") from None
    unsaid = {key: getattr(stored, key) for key in _STORED if getattr(settings, key) is None}
    for key in _STORED:
        own, given = (getattr(each, key) for each in (stored, settings))
        own, given = (getattr(each, "name", each) for each in (own, given))
        if None not in (own, given) and own != given:
            flag = "--" + key.replace("_", "-")
            raise InputError(
                f"{flag} {given} contradicts {recording.name}, which has {own}; leave {flag} out"
            )
    code = settings.code
    if code is None and settings.scheme is not None and not is_default(settings.scheme.code):
        code = settings.scheme.code
    unsaid["code"] = recorded_code(recording.name, fields, code)
    return settings.model_copy(update=unsaid | {"layout": stored.layout})
