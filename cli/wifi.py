"""``ncma decode --phy wifi``."""

import json
import shutil
import sys
import tempfile
from collections.abc import Iterable, Sequence
from typing import Any

from ncma_torch.cli.output import note, progress_bar, say
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.reading import CaptureSettings
from ncma_torch.experiments.wifi import frames_of, notes_of
from ncma_torch.experiments.wifi_capture import WifiCapture, open_wifi
from ncma_torch.experiments.wifi_frames import WifiFrame

_READING = ("format", "channels", "sample_rate", "per_antenna")
_SETTINGS = (*_READING, "signal_rate", "signal_offset", "swap_iq")
_TAKEN = {*_SETTINGS, "list_size", "overwrite"}
_KEYS = ("recording", "start", "rate_mbps", "length", "sha256", "snr_db", "frequency_offset_hz")
_ROW = "{:>13}  {:>6}  {:>5}  {:>8}  {:>11}  {:16}"
_HEAD = _ROW.format("Start", "Mbit/s", "Bytes", "SNR (dB)", "Offset (Hz)", "SHA-256")


def print_wifi(paths: list[str], as_json: bool, settings: dict[str, Any]) -> None:
    if (size := settings["list_size"]) not in (None, 1):
        raise InputError(f"--phy wifi has no list decoder; leave out --list-size {size}")
    if {key for key, value in settings.items() if value is not None} - _TAKEN:
        raise InputError(
            "--phy wifi takes only --format, --channels, --sample-rate, --signal-rate, "
            "--signal-offset, --swap-iq, --separate and --json"
        )
    captures = open_wifi(paths, CaptureSettings.load(**{key: settings[key] for key in _SETTINGS}))
    with tempfile.TemporaryFile("w+") as spool:
        with progress_bar("Decoding") as progress:
            blocks = frames_of(captures, progress)
            if as_json:
                for number, frame in enumerate(frame for found in blocks for frame in found):
                    entry = {key: v for key in _KEYS if (v := getattr(frame, key)) is not None}
                    spool.write(", " * bool(number) + json.dumps(entry, allow_nan=False))
            else:
                _print_rows(blocks)
        for text in (notes := notes_of(captures)):
            note(text)
        if as_json:
            sys.stdout.write(json.dumps(_totals(captures) | {"notes": notes})[:-1])
            sys.stdout.write(', "frames": [')
            spool.seek(0)
            shutil.copyfileobj(spool, sys.stdout)
            print("]}")
        elif passed := sum(capture.passed for capture in captures):
            say(f"{passed} frames whose check holds")


def _print_rows(blocks: Iterable[list[WifiFrame]]) -> None:
    """Each block's frames at once, so that a pipe's are seen as they decode."""
    last: WifiFrame | None = None
    for found in blocks:
        for frame in found:
            if last is None or frame.recording != last.recording:
                for line in filter(None, (frame.recording, _HEAD.rstrip(), "-" * len(_HEAD))):
                    say(line)
            figures = f"{frame.snr_db:.1f}", f"{frame.frequency_offset_hz:+z,.0f}"
            say(
                _ROW.format(frame.start, frame.rate_mbps, frame.length, *figures, frame.sha256[:16])
            )
            last = frame
        sys.stdout.flush()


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
