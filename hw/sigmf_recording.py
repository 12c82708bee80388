"""One SigMF recording: what its metadata says about the bytes of its dataset.

Sample indices count from the start of the data file. Fields that reading does not need are not
checked.
"""

import os
from collections.abc import Callable, Sequence
from pathlib import Path, PurePath
from typing import Any

from ncma_torch.errors import InputError
from ncma_torch.hw.formats import parse_format, sample_bytes
from ncma_torch.hw.metadata import load_metadata, number, section, whole
from ncma_torch.hw.neighbours import namesakes
from ncma_torch.hw.recording import Recording, ended_early
from ncma_torch.hw.sources import MAX_CHANNELS, Extent, Interleaved, count_samples

META, DATA = ".sigmf-meta", ".sigmf-data"

Finder = Callable[[PurePath], Extent | None]  # Looks a file up, on disk or in an archive.
Captures = list[tuple[int, dict[str, Any]]]  # Each with its index in the file, ascending.


def read_recording(
    where: PurePath, meta: Extent, find: Finder, others: Callable[[], Sequence[PurePath]] = list
) -> Recording:
    """The recording of the metadata file ``meta``, which ``find`` knows as ``where``.

    ``others`` lists files that may be its data, should that not be where SigMF puts it.
    """
    name, metadata = meta.name, load_metadata(meta)
    if "global" not in metadata and "collection" in metadata:
        raise InputError(
            f"{name} is a SigMF collection, saved under a recording's ending; "
            f"rename it to {where.stem}.sigmf-collection"
        )
    fields = section(metadata, "global", name)
    if fields.get("core:datatype") is None:
        raise InputError(f"{name} has no core:datatype; add one to 'global', such as cf32_le")
    format = parse_format(fields["core:datatype"], f"core:datatype of {name}")
    channels = whole(fields, "core:num_channels", name, default=1)
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{name}: core:num_channels is {channels}; set it to 1 to {MAX_CHANNELS}")

    data, guessed = _dataset(where, fields, name, find, others)
    size = data.size - whole(fields, "core:trailing_bytes", name)
    captures = _captures(metadata, name)
    runs, size = _runs(captures, data.offset, size, channels * sample_bytes(format), name)
    if size <= 0 < data.size:
        raise InputError(
            f"{name}: core:header_bytes and core:trailing_bytes leave none of the "
            f"{data.size} bytes of {data.name}; correct them"
        )
    samples, cut = count_samples(data.name, size, format, channels)

    warnings = [*guessed, *ended_early(metadata, name), *cut]
    if data.cut:
        warnings.append(f"{data.name} is cut short: the archive ends after {samples} samples")
    if captures and captures[-1][0] >= samples:
        warnings.append(
            f"{name}: a capture starts at sample {captures[-1][0]}, but there are only {samples}; "
            "the data may be cut short"
        )
    stated_rate = fields.get("core:sample_rate")
    if (rate := number(stated_rate)) is not None and rate <= 0:
        rate = None
    if rate is None and stated_rate is not None:
        warnings.append(f"{name}: core:sample_rate {stated_rate!r:.40} is not a rate; ignored")
    tunings = (number(capture.get("core:frequency")) for _, capture in captures)
    frequencies = [frequency for frequency in tunings if frequency is not None]
    if len(set(frequencies)) > 1:
        warnings.append(f"{name}: the frequency changes between captures; the first is reported")
    return Recording(
        name=name,
        path=meta.path,
        format=format,
        samples=samples,
        sources=(Interleaved(data.path, format, channels, runs),),
        sample_rate=rate,
        frequency=next(iter(frequencies), None),
        gaps=_gaps(captures, samples, name),
        warnings=tuple(warnings),
        metadata=metadata,
    )


def sibling(where: PurePath, stated: str) -> PurePath:
    """The file of that name beside ``where``: metadata never leads to another folder."""
    return where.parent / stated.replace("\\", "/").rpartition("/")[2]


def claims(meta: Path, data: Path) -> bool:
    """Whether a foreign data file is the dataset: as stated, or for want of any other."""
    fields = load_metadata(Extent.of(meta)).get("global")
    if not isinstance(fields, dict):
        return False
    if stated := fields.get("core:dataset"):
        return sibling(meta, str(stated)) == data
    lacks_data = not fields.get("core:metadata_only") and not os.path.isfile(meta.with_suffix(DATA))
    return lacks_data and data in namesakes(meta)


def _dataset(
    where: PurePath,
    fields: dict[str, Any],
    name: str,
    find: Finder,
    others: Callable[[], Sequence[PurePath]],
) -> tuple[Extent, list[str]]:
    """The data, and a warning if that is a guess."""
    stated = fields.get("core:dataset")
    wanted = sibling(where, str(stated)) if stated else where.with_suffix(DATA)
    if data := find(wanted):
        return data, []
    if fields.get("core:metadata_only") is True:
        raise InputError(f"{name} is core:metadata_only; name a recording that has samples")
    found = others()
    if not stated and len(found) == 1 and (data := find(found[0])):
        return data, [f"{name} has no core:dataset and no {DATA} file, so {found[0].name} is read"]
    remedy = "put it there, or correct core:dataset" if stated else "put it there"
    if found:
        remedy = f"if it is {' or '.join(p.name for p in found[:4])}, set core:dataset to that"
    raise InputError(f"{name}: its data file {wanted.name!r} is not beside it; {remedy}")


def _captures(metadata: dict[str, Any], name: str) -> Captures:
    listed = metadata.get("captures") or []
    if isinstance(listed, dict):
        listed = [listed]
    if not isinstance(listed, list) or not all(isinstance(item, dict) for item in listed):
        raise InputError(f"{name}: captures is {listed!r:.40}; make it a list of objects")
    starts = [whole(capture, "core:sample_start", name) for capture in listed]
    # Indices should count from core:offset, but some writers count from the start of the file.
    offset = whole(metadata["global"], "core:offset", name)
    if min(starts, default=0) >= offset:
        starts = [start - offset for start in starts]
    return sorted(zip(starts, listed, strict=True), key=lambda capture: capture[0])


def _runs(
    captures: Captures, offset: int, size: int, width: int, name: str
) -> tuple[tuple[tuple[int, int], ...], int]:
    """The runs of samples between headers, and how many of the ``size`` bytes they fill."""
    runs = [(0, offset)]
    for start, capture in captures:
        if start * width >= size:
            break
        if header := whole(capture, "core:header_bytes", name):
            offset += header
            size = max(size - header, start * width)
            runs.append((start, offset + start * width))
    return tuple(runs), size


def _gaps(captures: Captures, samples: int, name: str) -> tuple[tuple[int, int], ...]:
    """Where the index in the original stream jumps against the index in the file."""
    gaps: dict[int, int] = {}
    previous = 0
    for position, (start, capture) in enumerate(captures):
        stated = whole(capture, "core:sample_start", name)
        lead = whole(capture, "core:global_index", name, default=stated + previous) - stated
        if lead != previous and position > 0 and 0 < start < samples:
            gaps[start] = lead - previous
        previous = lead
    return tuple(gaps.items())
