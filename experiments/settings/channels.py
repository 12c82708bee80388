"""Channels and impairments among the settings: by name, from a file, or as objects."""

import os
import warnings
import zipfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any, TypeGuard

import numpy as np
import torch
from pydantic import BeforeValidator, PlainSerializer, PlainValidator
from torch import nn

from ncma_torch._checks import plain
from ncma_torch._spelling import name_and_changes, spelt
from ncma_torch.channel.drawing import needs_rate
from ncma_torch.channel.fading import Fading
from ncma_torch.channel.fading_settings import CHANNELS, is_named
from ncma_torch.channel.impairments import Impairments
from ncma_torch.channel.measured import MeasuredFading
from ncma_torch.channel.tdl import TDL
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings.values import as_text, name_or_module

MAX_BYTES = 256 << 20
_ARRAYS = {"h": np.complex64, "frequency_hz": np.float64, "location": np.int64}


def _impairments(value: Any) -> str:
    if isinstance(value, Impairments):
        given = (each.name for each in fields(value) if getattr(value, each.name) != each.default)
        value = {name: getattr(value, name) for name in given}
    if isinstance(value, Mapping):
        value = ",".join(f"{key}={limit}" for key, limit in value.items()) or "none"
    Impairments.named(value)
    _warn_of_repeats("impairments", str(value))
    return str(value)


def _warn_of_repeats(setting: str, text: str) -> None:
    keys = Counter(part.strip().partition("=")[0] for part in text.split(","))
    for key in (key for key, count in keys.items() if count > 1):
        warnings.warn(f"{setting} sets {key} more than once; only the last counts", stacklevel=2)


def _channel(value: Any) -> str | nn.Module:
    if isinstance(value, Mapping):
        changes = {key: _slashed(plain(each)) for key, each in value.items() if key != "name"}
        value = spelt(str(value.get("name", "balanced")), changes)
    channel = name_or_module(value)
    if isinstance(channel, str) and not is_channel_file(channel):
        Fading(channel)
        _warn_of_repeats("channel", channel)
    return channel


def _slashed(value: object) -> object:
    return "/".join(map(str, value)) if isinstance(value, (list, tuple)) else value


def _channel_text(channel: str | nn.Module) -> str:
    spelling = type(channel) is Fading and (channel.name in TDL or needs_rate(channel))
    return channel.extra_repr() if isinstance(channel, Fading) and spelling else as_text(channel)


def is_channel_file(channel: object) -> TypeGuard[str]:
    """A bare name of ours comes before a file of that name."""
    if not isinstance(channel, str):
        return False
    return not is_named(channel) or (channel not in CHANNELS and os.path.isfile(channel))


def uses_sample_rate(channel: str | nn.Module) -> bool:
    return not isinstance(channel, str) or is_channel_file(channel) or needs_rate(Fading(channel))


Channel = Annotated[str | nn.Module, PlainValidator(_channel), PlainSerializer(_channel_text)]
ChannelText = Annotated[str, BeforeValidator(_channel)]
ImpairmentsText = Annotated[str, BeforeValidator(_impairments)]


def load_channel(name: str, sample_rate: float = 5e6) -> Fading | MeasuredFading:
    """A channel for `ideal_link` and `waveform_link`, by name or from measurements.

    Args:
        name: a text that `Fading` takes, or an `.npz` file of at most 256 MiB unpacked, with `h`
            `[snapshots, antennas, tones]`, `frequency_hz` `[tones]` from the centre, and
            `location` `[snapshots]`.
        sample_rate: of the link, in Hz. A file's tones must cover the signal's band.

    Returns:
        `Fading` for a name, and `MeasuredFading` for a file.

    Examples:
        >>> import numpy as np
        >>> from ncma_torch.experiments import load_channel
        >>> hertz = np.linspace(-2.5e6, 2.5e6, 65)
        >>> np.savez("room.npz", h=np.ones((3, 2, 65)), frequency_hz=hertz, location=[0, 1, 2])
        >>> load_channel("room.npz")
        MeasuredFading()
    """
    name = os.fspath(name)
    if not is_channel_file(name):
        fading = Fading(name)
        rated = needs_rate(fading) and fading.sample_rate is None
        return Fading(name, sample_rate=sample_rate) if rated else fading
    if not os.path.isfile(name):
        name = name_and_changes(name, "")[0] if "=" in name.partition(",")[2] else name
        if os.path.isfile(name):
            raise InputError(
                f"the channel file {name} takes no changes: its snapshots do not say how they "
                "evolve. For users who move, name a drawn channel, as in tdl-c,doppler_hz=300"
            )
        raise InputError(f"{unknown_choice('channel', name, CHANNELS)}, and no such file exists")
    try:
        with zipfile.ZipFile(name) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to over {MAX_BYTES >> 20} MiB")
        with np.load(name, allow_pickle=False) as file:
            if missing := [key for key in _ARRAYS if key not in file]:
                raise ValueError(f"it lacks {', '.join(missing)}")
            h, hertz, location = (file[key].astype(kind) for key, kind in _ARRAYS.items())
    except Exception as error:  # NumPy and zipfile raise many kinds on a damaged file.
        raise InputError(
            f"cannot read channels from {name}: {error}. It must be an .npz file with h "
            "[snapshots, antennas, tones], frequency_hz [tones] and location [snapshots]"
        ) from None
    try:
        frequencies = torch.from_numpy(hertz.ravel() / sample_rate)
        return MeasuredFading(torch.from_numpy(h), frequencies, torch.from_numpy(location.ravel()))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
