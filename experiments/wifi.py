"""Decoding the 802.11a/g frames in a recording."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ncma_torch.experiments.counting.wifi_frames import WifiFrame, WifiFrames
from ncma_torch.experiments.files import told_apart
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.recordings.annotated_files import AnnotatedFiles
from ncma_torch.experiments.recordings.annotations import Marks
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.reading import CaptureSettings
from ncma_torch.experiments.sources.listing import Source
from ncma_torch.experiments.sources.repeated import joined_notes
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.experiments.sources.wifi_capture import WifiCapture, open_wifi
from ncma_torch.hw.piped_recording import Follower
from ncma_torch.receivers.wifi.standard import frame_samples

__all__ = ["WifiFrame", "decode_wifi"]


def decode_wifi(
    recording: Source | Sequence[Source],
    progress: Callable[[int], object] | bool | None = None,
    *,
    signal_rate: float | None = None,
    signal_offset: float | None = None,
    swap_iq: bool | None = None,
) -> WifiFrames:
    """Every 802.11a/g frame whose check sequence (FCS) holds, once and in order.

    Args:
        recording: a file or an open recording, whose channels are antennas; or several, or folders
            of SigMF recordings. At 5, 10 or 20 MS/s the Wi-Fi channel is taken to be that wide. A
            faster recording is resampled for a 20 MHz channel. Without a stated rate, 20 MS/s is
            assumed.
        progress: called after each block with the number of samples done so far; or True for a bar.
        signal_rate: the channel's width in Hz, such as 10e6, if the file has another sample rate.
        signal_offset: how far the channel lies above the recording's centre, in Hz. The frames'
            frequency offsets count from there.
        swap_iq: whether the file has Q before I.

    Returns:
        A list of frames, which also has `notes`, `to_frame` and `plot`. Each frame has `start`,
            `rate_mbps`, `length`, `data`, `sha256`, `snr_db`, `frequency_offset_hz` and, among
            several recordings, its `recording`.

    Examples:
        Noise holds no frame. `docs/wifi.md` decodes a real capture.

        >>> import numpy as np
        >>> from ncma_torch.experiments import decode_wifi
        >>> from ncma_torch.hw import open_recording
        >>> np.random.default_rng(0).integers(-99, 99, 8000, dtype="int16").tofile("noise.dat")
        >>> frames = decode_wifi(open_recording("noise.dat", format="ci16_le", sample_rate=20e6))
        >>> [(frame.start, frame.rate_mbps) for frame in frames]
        []
    """
    tuning = {"signal_rate": signal_rate, "signal_offset": signal_offset, "swap_iq": swap_iq}
    captures = open_wifi(recording, CaptureSettings.load(None, **tuning), Follower())
    report = reporter((lambda n, _: progress(n)) if callable(progress) else progress, "Decoding")
    frames = WifiFrames(frame for found in frames_of(captures, report) for frame in found)
    frames.notes = notes_of(captures)
    return frames


def frames_of(
    captures: Sequence[WifiCapture],
    progress: Progress | None = None,
    annotations: PathName | None = None,
    overwrite: bool = False,
) -> Iterator[list[WifiFrame]]:
    """Block by block, from one recording after the other. Several get a folder of annotations."""
    before, total = 0, sum(capture.recording.samples for capture in captures)
    names = told_apart([capture.recording.path.with_suffix("") for capture in captures])
    places = [
        AnnotatedFiles(Path(annotations, name if each.name else ""), each.recording, overwrite)
        for each, name in zip(captures, names, strict=True)
        if annotations is not None
    ]
    with contextlib.ExitStack() as claims:
        for place in places:
            claims.enter_context(place.claim)
        for number, capture in enumerate(captures):
            blocks: Iterator[list[WifiFrame]] = capture.frames()
            if places:
                blocks = _annotated(blocks, Marks(places[number], capture))
            for found in blocks:
                yield found
                if progress is not None:
                    progress(before + capture.done, total)
            before += capture.recording.samples


def _annotated(
    blocks: Iterator[list[WifiFrame]], marks: Marks[WifiCapture]
) -> Iterator[list[WifiFrame]]:
    capture = marks.capture
    with marks:
        for found in blocks:
            for frame in found:
                count = round(
                    frame_samples(frame.rate_mbps, frame.length) * capture.watch.signal.ratio
                )
                fields = {
                    "core:sample_count": min(count, capture.recording.samples - frame.start),
                    "core:label": f"{frame.length} bytes at {frame.rate_mbps} Mbit/s",
                    "ncma:snr_db": [round(frame.snr_db, 1)],
                    "ncma:frequency_offset_hz": [round(frame.frequency_offset_hz)],
                }
                marks.mark(frame.start, fields)
            yield found
        marks.finish(capture.notes)


def notes_of(captures: Sequence[WifiCapture]) -> list[str]:
    return joined_notes([(capture.recording.name, capture.notes) for capture in captures])
