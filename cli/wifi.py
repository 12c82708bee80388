"""``ncma decode --phy wifi``."""

import json
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ncma_torch.cli.following import following
from ncma_torch.cli.output import note, progress_bar, say
from ncma_torch.errors import InputError, printable
from ncma_torch.experiments.counting.wifi_frames import WifiFrame
from ncma_torch.experiments.settings.reading import CaptureSettings
from ncma_torch.experiments.sources.wifi_capture import WifiCapture, open_wifi
from ncma_torch.experiments.wifi import frames_of, notes_of
from ncma_torch.hw.piped_recording import Follower
from ncma_torch.hw.pipes import is_pipe
from ncma_torch.hw.writing import text_spool

_READING = ("format", "channels", "sample_rate", "per_antenna")
_SETTINGS = (*_READING, "signal_rate", "signal_offset", "swap_iq")
_TAKEN = {*_SETTINGS, "list_size", "annotations", "overwrite"}
_KEYS = ("recording", "start", "rate_mbps", "length", "sha256", "snr_db", "frequency_offset_hz")
_ROW = "{:>13}  {:>6}  {:>5}  {:>8}  {:>11}  {:16}"
_HEAD = _ROW.format("Start", "Mbit/s", "Bytes", "SNR (dB)", "Offset (Hz)", "SHA-256")


def print_wifi(paths: list[str], as_json: bool, settings: dict[str, Any]) -> None:
    if (size := settings["list_size"]) not in (None, 1):
        raise InputError(f"--phy wifi has no list decoder; leave out --list-size {size}")
    if {key for key, value in settings.items() if value is not None} - _TAKEN:
        raise InputError(
            "--phy wifi takes only --format, --channels, --sample-rate, --signal-rate, "
            "--signal-offset, --swap-iq, --separate, --annotations, --overwrite and --json"
        )
    chosen = CaptureSettings.load(**{key: settings[key] for key in _SETTINGS})
    writing = {key: settings[key] for key in ("annotations", "overwrite")}
    if any(map(is_pipe, paths)):
        _follow(paths, as_json, chosen, writing)
        return
    captures = open_wifi(paths, chosen)
    with text_spool("the list of frames") as spool:
        with progress_bar("Decoding") as progress:
            for lines in _lines(frames_of(captures, progress, **writing), as_json):
                if as_json:
                    spool.write(", " * bool(lines and spool.tell()) + ", ".join(lines))
                elif lines:
                    print(*lines, sep="\n", flush=True)
        for text in (notes := notes_of(captures)):
            note(text)
        if as_json:
            sys.stdout.write(json.dumps(_totals(captures) | {"notes": notes})[:-1])
            sys.stdout.write(', "frames": [')
            spool.seek(0)
            shutil.copyfileobj(spool, sys.stdout)
            print("]}")
        elif any(capture.passed for capture in captures):
            _print_count(captures)


def _follow(
    pipes: list[str], as_json: bool, settings: CaptureSettings, writing: dict[str, Any]
) -> None:
    with following("frames" if as_json else None) as out:
        captures = open_wifi(pipes, settings, Follower(out.stop, out.note))
        for lines in _lines(frames_of(captures, **writing), as_json):
            out.add(lines)
        notes = notes_of(captures)
        out.finish(_totals(captures) | {"notes": notes}, lambda: _print_count(captures))
        for text in notes:
            out.note(text)


def _print_count(captures: Sequence[WifiCapture]) -> None:
    say(f"{sum(capture.passed for capture in captures)} frames whose check holds")


def _lines(blocks: Iterable[list[WifiFrame]], as_json: bool) -> Iterator[list[str]]:
    """For each block, its frames as JSON or as the rows of a table."""
    last: WifiFrame | None = None
    for found in blocks:
        lines: list[str] = []
        for frame in found:
            if as_json:
                entry = {key: v for key in _KEYS if (v := getattr(frame, key)) is not None}
                lines.append(json.dumps(entry, allow_nan=False))
                continue
            if last is None or frame.recording != last.recording:
                heads = frame.recording, _HEAD.rstrip(), "-" * len(_HEAD)
                lines += map(printable, filter(None, heads))
            figures = f"{frame.snr_db:.1f}", f"{frame.frequency_offset_hz:+z,.0f}"
            lines.append(
                _ROW.format(frame.start, frame.rate_mbps, frame.length, *figures, frame.sha256[:16])
            )
            last = frame
        yield lines


def _totals(captures: Sequence[WifiCapture]) -> dict[str, Any]:
    """``sample_rate`` is None if the recordings differ in it."""
    rates = {each.sample_rate for each in captures}
    return {
        "failed_frames": sum(each.failed for each in captures),
        "sample_rate": rates.pop() if len(rates) == 1 else None,
        "warnings": [text for each in captures for text in each.recording.warnings],
        "recordings": [
            {
                "recording": each.recording.name,
                "passed_frames": each.passed,
                "failed_frames": each.failed,
                "sample_rate": each.sample_rate,
            }
            for each in captures
        ],
    }
