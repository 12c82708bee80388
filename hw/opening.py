"""From what the user named to an open recording."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path

from ncma_torch.errors import InputError
from ncma_torch.hw import gnuradio_headers, wav
from ncma_torch.hw.arrays import open_npy
from ncma_torch.hw.containers import HEAD_BYTES, foreign
from ncma_torch.hw.formats import known_format, parse_format
from ncma_torch.hw.gnuradio import HEADERS, open_gnuradio
from ncma_torch.hw.matlab import open_mat
from ncma_torch.hw.neighbours import namesakes
from ncma_torch.hw.piped_recording import Follower, PipedRecording, piped
from ncma_torch.hw.pipes import STDIN, is_pipe
from ncma_torch.hw.recording import Recording, stack
from ncma_torch.hw.sigmf_files import ARCHIVE, COLLECTION, open_archive, open_collection, open_meta
from ncma_torch.hw.sigmf_recording import DATA, META, claims
from ncma_torch.hw.sources import MAX_CHANNELS, Extent, Interleaved, count_samples

PathName = str | os.PathLike[str]

# The date and time, the frequency and the sample rate; "fc" stands for complex floats.
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,13})_(\d{1,13})_fc(?![a-z0-9])", re.I)


def open_recording(
    path: PathName | Sequence[PathName],
    *,
    format: str | None = None,
    channels: int | None = None,
    sample_rate: float | None = None,
) -> Recording:
    """Open a SigMF, WAV, GNU Radio, raw, `.npy` or `.mat` file, or one per antenna.

    The options supply what the files do not say. To contradict a file is an error.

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
    parts = [_open(each, format, channels if len(paths) == 1 else None, rate) for each in paths]
    parts = [_named_by_gqrx(part, sample_rate) for part in parts]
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


def _open(path: Path, format: str | None, channels: int | None, rate: float | None) -> Recording:
    if not os.path.isfile(path):
        if is_pipe(str(path)):
            raise InputError(
                f"{'standard input' if str(path) == STDIN else path} is a pipe, which only decode "
                "can read; save its samples in a file first"
            )
        for ending in (META, COLLECTION, ARCHIVE, DATA):
            if os.path.isfile(f"{path}{ending}"):
                return _open(Path(f"{path}{ending}"), format, channels, rate)
        file, _, variable = str(path).rpartition(":")
        if file.lower().endswith(".mat"):
            if refusal := foreign(Extent.of(Path(file))):
                raise InputError(refusal)
            return open_mat(Path(file), variable, channels)
    data = Extent.of(path)

    suffix = path.suffix.lower()
    if suffix == META:
        return open_meta(path)
    if suffix == COLLECTION:
        return open_collection(path)
    if suffix == ARCHIVE:
        return open_archive(path)
    metas = (path.with_suffix(META), Path(f"{path}{META}"))
    if suffix not in (".npy", ".mat"):
        for meta in filter(os.path.isfile, metas):
            if suffix == DATA or claims(meta, path):
                return open_meta(meta, path)
    return _open_by_content(path, data, format, channels, rate)


def _open_by_content(
    path: Path, data: Extent, format: str | None, channels: int | None, rate: float | None
) -> Recording:
    head, suffix = data.read(0, HEAD_BYTES), path.suffix.lower()
    if wav.MAGIC.match(head):
        return wav.open_wav(data)
    if gnuradio_headers.MAGIC.match(head):
        if suffix == HEADERS:
            return open_gnuradio(Extent.of(_described_by(path)), data, format, rate)
        return open_gnuradio(data, None, format, rate)
    if refusal := foreign(data):
        raise InputError(refusal)
    if suffix == ".npy" or head.startswith(b"\x93NUMPY"):
        return open_npy(path, channels)
    if suffix == ".mat" or head.startswith((b"MATLAB 5.0", b"MATLAB 7.3")):
        return open_mat(path, None, channels)
    for beside in filter(os.path.isfile, (Path(f"{path}{HEADERS}"), path.with_suffix(HEADERS))):
        headers, owner = Extent.of(beside), beside.with_suffix("")
        ours = owner == path or not os.path.isfile(owner)
        if ours and gnuradio_headers.MAGIC.match(headers.read(0, HEAD_BYTES)):
            return open_gnuradio(data, headers, format, rate)
    if suffix in (".wav", HEADERS) and data.size and format is None:
        raise InputError(
            f"{path} does not begin like a {'GNU Radio header' if suffix == HEADERS else 'WAV'} "
            "file; copy it again or, if it holds raw samples, give --format"
        )
    named = known_format(suffix[1:]) or ("cf32_le" if _GQRX.search(path.name) else None)
    return _open_raw(data, format or named, channels or 1)


def _described_by(headers: Path) -> Path:
    data = headers.with_suffix("")
    found = [data] if os.path.isfile(data) else namesakes(headers)
    if len(found) != 1:
        raise InputError(
            f"{headers} holds GNU Radio's detached headers, and their data file {data.name!r} is "
            "not beside it; put it there, or name it"
        )
    return found[0]


def _named_by_gqrx(recording: Recording, sample_rate: float | None) -> Recording:
    """Like an extension, the name gives way to an option."""
    if not recording.raw or not (named := _GQRX.search(recording.path.name)):
        return recording
    frequency, rate = (float(digits) or None for digits in named.groups())
    if sample_rate and rate and not math.isclose(sample_rate, rate, rel_tol=1e-6):
        warning = f"{recording.name} is named for {rate:.10g} samples a second; --sample-rate holds"
        recording, rate = replace(recording, warnings=(*recording.warnings, warning)), None
    return replace(recording, sample_rate=rate, frequency=frequency)


def _open_raw(data: Extent, format: str | None, channels: int) -> Recording:
    if data.size == 0:
        raise InputError(f"{data.name} is empty; record or copy it again")
    if format is None:
        lacks = f"has no {META} file beside it" if data.path.suffix == DATA else "is a raw file"
        raise InputError(
            f"{data.name} {lacks}, so its sample format is unknown; give --format, such as "
            "cf32_le (GNU Radio, UHD's fc32) or ci16_le (UHD's sc16)"
        )
    samples, warnings = count_samples(data.name, data.size, format, channels)
    source = Interleaved(data.path, format, channels, ((0, 0),))
    return Recording(data.name, data.path, format, samples, (source,), warnings=warnings, raw=True)
