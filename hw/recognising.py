"""Which kind of file a name stands for: by its ending, its neighbours and its first bytes."""

import math
import os
import re
from dataclasses import replace
from pathlib import Path

from ncma_torch.errors import InputError
from ncma_torch.hw import arrays, gnuradio_headers, matlab, wav
from ncma_torch.hw.containers import HEAD_BYTES, foreign
from ncma_torch.hw.formats import known_format
from ncma_torch.hw.gnuradio import HEADERS, open_gnuradio
from ncma_torch.hw.neighbours import namesakes
from ncma_torch.hw.pipes import STDIN, is_pipe
from ncma_torch.hw.recording import Recording
from ncma_torch.hw.sigmf_files import ARCHIVE, COLLECTION, open_archive, open_collection, open_meta
from ncma_torch.hw.sigmf_recording import DATA, META, claims
from ncma_torch.hw.sources import Extent, Interleaved, count_samples

# The date and time, the frequency and the sample rate; "fc" stands for complex floats.
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,13})_(\d{1,13})_fc(?![a-z0-9])", re.I)


def open_file(
    path: Path, format: str | None, channels: int | None, rate: float | None
) -> Recording:
    """The options only supply what the file does not say, and are not held against it here."""
    return _named_by_gqrx(_open(path, format, channels, rate), rate)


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
            return matlab.open_mat(Path(file), variable, channels)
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
    if suffix == ".npy" or arrays.MAGIC.match(head):
        return arrays.open_npy(path, channels)
    if suffix == ".mat" or matlab.MAGIC.match(head):
        return matlab.open_mat(path, None, channels)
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
