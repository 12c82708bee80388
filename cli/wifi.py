"""``ncma decode --phy wifi``."""

from typing import Any

from ncma_torch.cli.output import note, print_json, print_table, progress_bar
from ncma_torch.errors import InputError
from ncma_torch.experiments.wifi import likely_rate
from ncma_torch.experiments.wifi_capture import WifiCapture
from ncma_torch.hw import Recording, open_recording, suggest_format

_READING = ("format", "channels", "sample_rate")
_TAKEN = {*_READING, "per_antenna", "signal_offset", "swap_iq", "list_size", "overwrite"}


def print_wifi(paths: list[str], json: bool, settings: dict[str, Any]) -> None:
    if (size := settings["list_size"]) not in (None, 1):
        raise InputError(f"--phy wifi has no list decoder; leave out --list-size {size}")
    if {key for key, value in settings.items() if value is not None} - _TAKEN:
        raise InputError(
            "--phy wifi takes only --format, --channels, --sample-rate, --signal-offset, "
            "--swap-iq and --json"
        )
    recording = open_recording(paths, **{key: settings[key] for key in _READING})
    offset, swapped = settings["signal_offset"], settings["swap_iq"]
    for warning in recording.warnings:
        note(f"warning: {warning}")
    with progress_bar("Decoding") as progress:
        scan = WifiCapture(recording, offset, swapped)
        frames = [frame for found in scan.frames(progress) for frame in found]
    notes = _notes(recording, scan, offset, swapped)
    for text in notes:
        note(text)
    if json:
        keys = ("start", "rate_mbps", "length", "sha256", "snr_db", "frequency_offset_hz")
        listed = [{key: getattr(frame, key) for key in keys} for frame in frames]
        facts = {"failed_frames": scan.failed, "sample_rate": scan.sample_rate, "notes": notes}
        print_json({"frames": listed, "warnings": recording.warnings} | facts)
    elif frames:
        print_table(
            f"{len(frames)} frames whose check holds",
            ["Start", "Mbit/s", "Bytes", "SNR (dB)", "Offset (Hz)", "SHA-256"],
            (
                [
                    f.start,
                    f.rate_mbps,
                    f.length,
                    f"{f.snr_db:.1f}",
                    f"{f.frequency_offset_hz:+z,.0f}",
                    f.sha256[:16],
                ]
                for f in frames
            ),
        )


def _notes(
    recording: Recording, scan: WifiCapture, offset: float | None, swapped: bool | None
) -> list[str]:
    notes = scan.watch.findings.notes()
    if scan.failed:
        notes.append(
            f"{scan.failed:,} frame(s) in {recording.name} have a valid header but failed their "
            "check sequence (FCS): they are too weak or distorted, or are 802.11n or later."
        )
    if scan.passed:
        return notes
    if not scan.failed:
        notes.append(f"No frame found in {recording.name}.")
    hint, rate = suggest_format(recording), f"{scan.sample_rate / 1e6:g} MS/s"
    if not hint and (other := likely_rate(recording, scan.sample_rate, offset, swapped)):
        hint = f"Frames decode at {other / 1e6:g} MS/s, as with --sample-rate {other / 1e6:g}e6."
    if recording.sample_rate is None:
        notes.append(
            f"It states no sample rate, so {rate} was assumed; --sample-rate sets another."
        )
    else:
        notes.append(f"Its sample rate was taken to be {rate}, as stated.")
    return [*notes, hint] if hint else notes
