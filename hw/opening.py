"""From what the user named to an open recording."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path

from ncma_torch.errors import InputError
from ncma_torch.hw.formats import parse_format
from ncma_torch.hw.piped_recording import Follower, PipedRecording, piped
from ncma_torch.hw.recognising import open_file
from ncma_torch.hw.recording import Recording, stack
from ncma_torch.hw.sources import MAX_CHANNELS

PathName = str | os.PathLike[str]


def open_recording(
    path: PathName | Sequence[PathName],
    *,
    format: str | None = None,
    channels: int | None = None,
    sample_rate: float | None = None,
) -> Recording:
    """Open a SigMF, WAV, GNU Radio, raw, `.npy` or `.mat` file, or one per antenna.

    The options supply what the files do not say. To contradict a file is an error, except for
    a rate that GNU Radio may have misstated. Sample rates within 1 ppm count as equal. A file may
    have up to 1,024 channels.

    **SigMF.** A gap is a jump of `core:global_index` against `core:sample_start`; timestamps are
    not used. `core:header_bytes` and `core:trailing_bytes` are skipped. Data files and a
    collection's streams are looked up beside the metadata. Without `core:dataset` and a
    `.sigmf-data` file, the file of raw samples with the metadata's stem is read, with a warning.
    Archives are read in place, so decompress a compressed one first. Metadata may take 64 MiB, and
    its hashes are not verified.

    **WAV.** RIFF, RIFX and RF64 are read, with PCM of 8 to 32 bits or floats. Each pair of channels
    is one antenna's I and Q. 24 bits are reported as `ci32`. A binary `auxi` chunk gives the
    frequency. A file whose sizes were never filled in is read to its end, with a warning.

    **GNU Radio.** The headers of a File Meta Sink give the format, the rate and the frequency, and
    a vector's elements are the channels. For a real stream in which I and Q alternate, give
    `format`. A gap is a jump of `rx_time` by a sample or more. If the times are rounded, to a unit
    of up to 1 ms, a loss of under two units can be missed, and a gap's length is right to one unit.
    Without a rate tag the sink applies its relative rate to the times but not to `rx_rate`. Then
    `sample_rate` wins, with a warning. A file may have 100,000 segments.

    Args:
        path: A file, the stem of a SigMF recording, or `FILE.mat:VARIABLE`; or several.
        format: A SigMF datatype such as `ci16_le`, or an alias such as `sc16`.
        channels: How many there are in all; by default one in each raw file.
        sample_rate: In samples a second.

    Returns:
        The recording, whose `read` gives complex64 `[channels, samples]`.

    Examples:
        >>> import numpy as np
        >>> from ncma_torch.hw import open_recording
        >>> np.array([16384, 0, 0, -8192], "<i2").tofile("rx.dat")
        >>> open_recording("rx.dat", format="sc16", sample_rate=5e6).read().tolist()
        [[(0.5+0j), -0.25j]]
    """
    paths = _paths(path)
    format, channels = _checked(format, channels, sample_rate)
    rate = None if sample_rate is None else float(sample_rate)
    parts = [open_file(each, format, channels if len(paths) == 1 else None, rate) for each in paths]
    for part in parts:
        if format not in (None, part.format):
            raise _contradiction(part, "--format", format, part.format)
    recording = parts[0]
    if len(parts) > 1:
        recording = stack(parts, " + ".join(part.name for part in parts), recording.path)
    if channels not in (None, recording.channels):
        raise _contradiction(recording, "--channels", channels, recording.channels)
    if sample_rate is None:
        return recording
    if recording.sample_rate is None:
        return replace(recording, sample_rate=float(sample_rate))
    # Radios report the rate they reached, which is a little off the one asked for.
    if not math.isclose(sample_rate, recording.sample_rate, rel_tol=1e-6):
        rates = (f"{rate:.10g}" for rate in (sample_rate, recording.sample_rate))
        raise _contradiction(recording, "--sample-rate", *rates)
    return recording


def open_pipes(
    names: Sequence[PathName],
    follower: Follower,
    *,
    format: str | None = None,
    channels: int | None = None,
    sample_rate: float | None = None,
) -> PipedRecording:
    """As `open_recording`, for raw samples that are still to arrive."""
    format, channels = _checked(format, channels, sample_rate)
    return piped(names, follower, format, channels, sample_rate and float(sample_rate))


def _checked(
    format: str | None, channels: int | None, sample_rate: float | None
) -> tuple[str | None, int | None]:
    if format is not None:
        format = parse_format(format, "--format")
    if channels is not None:
        if not isinstance(channels, Integral) or not 1 <= channels <= MAX_CHANNELS:
            raise InputError(f"--channels must be from 1 to {MAX_CHANNELS}; got {channels!r}")
        channels = int(channels)
    if sample_rate is not None and not (
        isinstance(sample_rate, Real) and 0 < sample_rate < math.inf
    ):
        raise InputError(f"--sample-rate must be positive, such as 5e6; got {sample_rate!r}")
    return format, channels


def _contradiction(recording: Recording, option: str, given: object, own: object) -> InputError:
    return InputError(
        f"{option} {given} contradicts {recording.name}, which has {own}; leave {option} out"
    )


def _paths(path: PathName | Sequence[PathName]) -> list[Path]:
    names = list(path) if isinstance(path, Sequence) and not isinstance(path, str) else [path]
    paths = [Path(name) for name in names if isinstance(name, str | os.PathLike)]
    if not paths or len(paths) < len(names) or any("\0" in str(each) for each in paths):
        raise InputError(f"path must be a file's name, or one per antenna; got {path!r:.80}")
    return paths
