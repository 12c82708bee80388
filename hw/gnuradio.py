"""GNU Radio's metadata files: segments of samples, with their headers inline or detached."""

import itertools
import math
from dataclasses import replace

from ncma_torch.errors import InputError
from ncma_torch.hw.formats import sample_bytes
from ncma_torch.hw.gnuradio_headers import MAGIC, Header, read_header
from ncma_torch.hw.gnuradio_times import Jumps, Times
from ncma_torch.hw.recording import Recording
from ncma_torch.hw.sources import MAX_CHANNELS, Extent, Interleaved, count_samples, opened

HEADERS = ".hdr"
MAX_SEGMENTS = 100_000

_FORMATS = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 3: "ci32_le", 5: "cf32_le", 6: "cf64_le"}

Segments = list[tuple[int, Header]]  # Each with the byte at which its samples begin.


def open_gnuradio(
    data: Extent, detached: Extent | None, stated: str | None, sample_rate: float | None
) -> Recording:
    """``stated`` is the user's format, which can say that real items are I and Q in turn."""
    name = data.name
    segments, warnings = _segments(data, detached)
    if not segments:
        raise InputError(f"{name} has GNU Radio metadata but is empty; record or copy it again")
    headers = [header for _, header in segments]
    if len({header.item for header in headers}) > 1:
        raise InputError(f"{name}: the type of sample changes between segments; record it again")
    format, channels = _format(name, headers[0], stated, warnings)
    width = channels * sample_bytes(format)
    ends = list(itertools.accumulate(header.size for header in headers))
    if detached is None and any(end % width for end in ends[:-1]):
        raise InputError(f"{name}: a segment ends in mid-sample; record it with detached headers")
    samples, cut = count_samples(name, ends[-1], format, channels)
    firsts = [end // width for end in [0, *ends[:-1]]]
    runs = tuple((first, byte) for first, (byte, _) in zip(firsts, segments, strict=True))
    rates = list(dict.fromkeys(header.rate for header in headers if header.rate))
    tunings = list(dict.fromkeys(h.frequency for h in headers if h.frequency is not None))
    for what, values in ("sample rate", rates), ("frequency", tunings):
        if len(values) > 1:
            warnings.append(f"{name}: the {what} changes between segments; the first is reported")
    rate, steps = _timing(name, headers, next(iter(rates), None), sample_rate, warnings)
    jumps = {firsts[n]: round(items * headers[n].item[2] / width) for n, items in steps}
    if back := [first for first, lost in jumps.items() if lost < 0]:
        warnings.append(f"{name}: its time goes backwards at sample {back[0]:,}; that is ignored")
    return Recording(
        name=name,
        path=data.path,
        format=format,
        samples=samples,
        sources=(Interleaved(data.path, format, channels, runs[:1] if detached else runs),),
        sample_rate=rate,
        frequency=next(iter(tunings), None),
        gaps=tuple((at, lost) for at, lost in jumps.items() if lost > 0 and 0 < at < samples),
        warnings=(*warnings, *cut),
    )


def _segments(data: Extent, detached: Extent | None) -> tuple[Segments, list[str]]:
    """Those that hold samples, each with the size that it really has."""
    listing, position, end = detached or data, 0, 0
    segments: Segments = []
    with opened(listing.path) as file:
        while position < listing.size and (header := read_header(file, position, listing.name)):
            if len(segments) == MAX_SEGMENTS:
                raise InputError(
                    f"{listing.name} has over {MAX_SEGMENTS:,} segments; "
                    "record with a larger segment size or fewer tags"
                )
            start = end if detached else position + header.length
            segments.append((start, header))
            end = start + header.size
            position = position + header.length if detached else end
    if not segments:
        raise InputError(f"{listing.name}: its GNU Radio header is damaged or cut; copy it again")

    (start, last), warnings = segments[-1], []
    if end > data.size:
        warnings.append(f"{data.name} is cut short: it lacks {end - data.size:,} bytes")
    elif end < data.size:
        # The sink fills in a segment's size when it ends, which a killed flowgraph never does.
        if detached or not (last.size or MAGIC.match(data.read(end, 16))):
            segments[-1] = start, replace(last, size=data.size - start)
            rest = "are read, though no header counts them"
        else:
            rest = "are ignored, for they begin with no whole header"
        warnings.append(f"{data.name} is unfinished: its last {data.size - end:,} bytes {rest}")
    return [
        (start, header if header.size <= left else replace(header, size=left))
        for start, header in segments
        if header.size and (left := data.size - start) > 0
    ], warnings


def _format(name: str, header: Header, stated: str | None, warnings: list[str]) -> tuple[str, int]:
    kind, is_complex, size = header.item
    if (format := _FORMATS.get(kind)) is None:
        raise InputError(f"{name} has GNU Radio's item type {kind}; record complex floats")
    width = sample_bytes(format)
    if not is_complex and stated != format:
        if size % width:
            raise InputError(
                f"{name}: its GNU Radio header says that the samples are real, not IQ; "
                f"record a complex stream or, if I and Q alternate, give --format {format}"
            )
        warnings.append(f"{name} holds vectors of real items; each pair is taken for I and Q")
    if 2 * size == width:
        return format, 1
    if size % width or not 1 <= size // width <= MAX_CHANNELS:
        raise InputError(
            f"{name} has items of {size} bytes, which is not 1 to {MAX_CHANNELS} channels of "
            f"{format}; correct the sink's type and vector length"
        )
    return format, size // width


def _timing(
    name: str, headers: list[Header], own: float | None, given: float | None, warnings: list[str]
) -> tuple[float | None, Jumps]:
    """The sample rate, and the jumps at that rate. ``own`` is the rate that the headers state."""
    times = Times(headers)
    if own is None or times.fit(1):
        return own, times.jumps(1)
    scale = times.own_scale()
    stated = f"{name} states {own:.10g} samples a second, which may lack its sink's relative rate"
    # Bursts of one length look like a lower rate, but only a radio's tags can tell of those.
    sure = scale if scale and (times.untagged or scale > 1) else None
    if given and not math.isclose(given, own, rel_tol=1e-6):
        warnings.append(f"{stated}; --sample-rate holds")
        return given, times.jumps(sure or (given / own if times.fit(given / own) else 1))
    if sure and not given:
        warnings.append(f"{stated}; the {own * sure:.10g} that its times show are taken")
        return own * sure, times.jumps(sure)
    if scale and not given:
        warnings.append(f"{stated}; unless it holds bursts, give --sample-rate {own * scale:.10g}")
    return own, times.jumps(1)
