"""What a user should hear after a pass over a capture."""

from collections.abc import Sequence

from ncma_torch.experiments.counting.results import Point
from ncma_torch.experiments.counting.spreads import spread_notes
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.diagnosis import layout_hint, packet_hint, tuning_hint
from ncma_torch.experiments.sources.scanning import scan_notes
from ncma_torch.hw import suggest_format

_FEW = 0.3  # The share of packets below which a cause is looked for.


def capture_notes(capture: Capture, points: Sequence[Point] = (), coded: bool = True) -> list[str]:
    """Of its slots, and of ``points`` if they got little."""
    recording, signal = capture.recording, capture.signal.at(capture.first)
    sent = capture.sent
    notes = scan_notes(recording, capture.cut) + capture.watch.findings.notes()
    best = max(points, key=lambda point: point.throughput["phy"], default=None)
    notes += spread_notes(best, sent.layout, capture.sample_rate) if best else []
    if capture.found and (best is None or not _little(best, len(sent.scheme.streams))):
        return notes
    hint = None if capture.found or capture.cut else suggest_format(recording)
    hint = tuning_hint(signal, capture.sample_rate, sent.layout, sent.users) or hint
    if not capture.found:
        if hint is None and not capture.cut:
            hint = layout_hint(signal, sent.layout)
        return [*notes, f"No whole slot found in {recording.name}. {hint or ''}".strip()]
    passed = best is not None and best.packets["phy"]
    if hint is None and coded:
        hint = packet_hint(signal, capture.first, sent.scheme, sent.packet_bytes, sent.layout)
    if hint or not passed:
        count = "Few packets passed their" if passed else "No packet passed its"
        kind = f"{sent.scheme.name} with {sent.packet_bytes} bytes"
        notes.append(f"{count} check in {recording.name} as {kind}. {hint or ''}".strip())
    return notes


def _little(point: Point, streams: int) -> bool:
    """Whether few packets passed, or none of a user who is heard."""
    mute = any(user.signal and not user.packets["phy"] for user in point.users.values())
    return mute or point.throughput["phy"] < _FEW * streams
