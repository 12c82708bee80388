"""Channels and impairments among the settings: by name, from a file, or as objects."""

import os
import warnings
import zipfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import BeforeValidator

from ncma_torch.channel.fading import CHANNELS, Fading
from ncma_torch.channel.impairments import Impairments
from ncma_torch.channel.measured import MeasuredFading
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings.values import Model

MAX_BYTES = 256 << 20
_ARRAYS = {"h": np.complex64, "frequency_hz": np.float64, "location": np.int64}


def _impairments(value: Any) -> str:
    if isinstance(value, Impairments):
        given = (each.name for each in fields(value) if getattr(value, each.name) != each.default)
        value = {name: getattr(value, name) for name in given}
    if isinstance(value, Mapping):
        value = ",".join(f"{key}={limit}" for key, limit in value.items()) or "none"
    Impairments.named(value)
    keys = Counter(part.strip().partition("=")[0] for part in str(value).split(","))
    for key in (key for key, count in keys.items() if count > 1):
        warnings.warn(f"impairments sets {key} more than once; only the last counts", stacklevel=2)
    return str(value)


Channel = Model
ImpairmentsText = Annotated[str, BeforeValidator(_impairments)]


def load_channel(name: str, sample_rate: float = 5e6) -> Fading | MeasuredFading:
    """A named channel, or an ``.npz`` file with ``h``, ``frequency_hz`` and ``location``."""
    if name in CHANNELS:
        return Fading(name)
    if not os.path.isfile(name):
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
