"""The notes that a user gets after a recording was decoded: its faults, and why packets failed.

A cause is searched for if no slot is found, if under 30% of the packets pass, or if a user who is
heard delivers none. `diagnosis.py` and `health/packet_hint.py` do that search.
"""

import math
from collections.abc import Sequence

import torch

from ncma_torch.experiments.counting.results import Point
from ncma_torch.experiments.counting.spreads import spread_notes
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.diagnosis import layout_hint, tuning_hint
from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.experiments.sources.health.losses import FEW, worst_stretch
from ncma_torch.experiments.sources.health.packet_hint import packet_hint
from ncma_torch.experiments.sources.scanning import scan_notes
from ncma_torch.hw import suggest_format

_UNKNOWN = "No cause was found; --figure shows each slot's SNR and constellation."


def capture_notes(capture: Capture, points: Sequence[Point] = (), coded: bool = True) -> list[str]:
    """Of its slots, and of ``points`` if they got little. That loss joins the watch's findings."""
    findings, sent = capture.watch.findings, capture.sent
    best = max(points, key=lambda point: point.throughput["phy"], default=None)
    loss = _loss(capture, best, coded) if best is not None and capture.found else None
    findings.extend([loss] if loss and loss not in findings.kept else [])
    notes = scan_notes(capture.recording, capture.cut) + findings.notes()
    if best is not None and not findings.explain(capture.recording.samples):
        notes += spread_notes(best, sent.layout, capture.sample_rate)  # Damage looks like motion.
    return notes if capture.found else [*notes, _nothing_found(capture)]


def _nothing_found(capture: Capture) -> str:
    recording, signal, sent = capture.recording, capture.signal.at(0), capture.sent
    hint = tuning_hint(signal, capture.phy)
    if hint is None and not capture.cut:
        hint = suggest_format(recording) or layout_hint(signal, sent.layout)
    return f"No whole slot found in {recording.name}. {hint or ''}".strip()


def _loss(capture: Capture, best: Point, coded: bool) -> Finding | None:
    """Few packets in all, or in one stretch. A cause is sought only if the watch knows none."""
    sent, signal, name = capture.sent, capture.signal, capture.recording.name
    findings, passed = capture.watch.findings, best.packets["phy"]
    if (stretch := worst_stretch(best)) is not None:
        first, last, count = stretch
        if findings.explain(last) or _lost_of_heard(capture, best) < count / 2:
            return None
        place = int(signal.in_signal(torch.tensor(first)))
        text = (
            f"Few packets passed their check in {count:,} slots of {name}, from sample {first:,} "
            f"to {last:,}, although most passed in the other slots. "
        )
        cause = packet_hint(signal, place, sent, 0) if coded else ""
        return Finding("few packets", first, text + (cause or _UNKNOWN), explains=False)
    if not _little(best, len(sent.scheme.streams)) or _lost_of_heard(capture, best) < passed / 10:
        return None
    few, first = not passed or (best.per and best.per.rate > 1 - FEW), capture.first
    known = findings.explain(capture.recording.samples)
    hint = "" if known else tuning_hint(signal.at(first), capture.phy)
    if hint is None and coded:
        hint = packet_hint(signal, first, sent, best.throughput["phy"]) or _UNKNOWN * bool(few)
    verdict = "Few packets passed their" if passed else "No packet passed its"
    kind = f"{sent.scheme.name} with {sent.packet_bytes} bytes"
    text = f"{verdict} check in {name}, read as {kind}. {hint or ''}".strip()
    finding = Finding("few packets", signal.source(first), text, explains=False)
    return finding if few or hint else None


def _lost_of_heard(capture: Capture, point: Point) -> float:
    """Packets, of users in the slots in which they were heard. A silent user loses none."""
    if point.slots != capture.found or point.missed_slots:
        return math.inf
    users = list(point.users.values())
    signals = (users[owner].signal for owner in capture.scheme.owners)
    return sum(signal.slots for signal in signals if signal) - point.packets["phy"]


def _little(point: Point, streams: int) -> bool:
    """Whether few packets passed, or none of a user who is heard."""
    mute = any(user.signal and not user.packets["phy"] for user in point.users.values())
    return mute or point.throughput["phy"] < FEW * streams
