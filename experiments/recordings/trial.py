"""Receivers on one recording, measured against whatever is known to have been sent."""

import functools
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.channel.noise import complex_normal
from ncma_torch.coding.streams import encode_streams, xor_streams
from ncma_torch.demapping.joint import JointDemapper
from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.mac_pass import MacPass
from ncma_torch.experiments.counting.signal_report import SignalReport
from ncma_torch.experiments.counting.tally import Tally
from ncma_torch.experiments.recordings import cover
from ncma_torch.experiments.recordings.captures import Capture
from ncma_torch.experiments.recordings.revisiting import hindsight
from ncma_torch.experiments.recordings.scanning import Progress, matched, scan, scan_notes
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.settings.receivers import ReceiverSettings
from ncma_torch.mac.acknowledged import Hindsight
from ncma_torch.modulation.scheme import first_streams
from ncma_torch.ofdm.front_end import Slots
from ncma_torch.ofdm.modulator import power
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.sic import SicReceiver


class Trial:
    """The slots that count are those of the truth, or else those that the survey finds."""

    def __init__(
        self,
        capture: Capture,
        names: Sequence[str],
        settings: ReceiverSettings,
        bits: Path | None,
        device: torch.device,
    ) -> None:
        self.settings, self.device = settings, device
        self.capture, self.bits = capture, capture.sent_bits(bits)
        self.truth = capture.truth() if self.bits is None else None
        if self.bits is None:
            capture.check_coded()
        self.per_frame = cover.packets_per_frame(capture.layout, capture.packet_bytes)
        self.receivers = {
            n: settings.build(n, capture.scheme, capture.packet_bytes, device=device) for n in names
        }
        self.starts = torch.empty(0, dtype=torch.int64)
        self._energy = torch.zeros(capture.recording.channels)

    def survey(self) -> list[str]:
        """Find the slots and the users' levels on all channels, before any noise is added."""
        capture, starts, cut = self.capture, [self.starts], 0
        report = SignalReport(capture.sample_rate)
        for found in scan(capture.recording, capture.layout, capture.users, device=self.device):
            slots = found.only_whole()
            starts.append(slots.start.cpu())
            cut += len(found.start) - len(slots.start)
            self._energy += power(slots.observation.y).mean((1, 2)).sum(0).cpu()
            report.add(slots)
        self.starts = torch.cat(starts)
        self._energy /= max(len(self.starts), 1) * capture.users
        notes = scan_notes(capture.recording, len(self.starts), cut)
        if self.bits is not None and self.bits.frames not in (None, len(self.starts)):
            found_frames = f"{len(self.starts)} were found"
            raise InputError(f"{self.bits.path} has {self.bits.frames} frames, but {found_frames}")
        if self.truth is not None:
            last = capture.recording.samples - capture.layout.length
            self.starts = self.truth.starts[self.truth.starts <= last]
        if "sic" in self.receivers:
            snr_db = report.snr_db(capture.users)
            self.receivers["sic"] = SicReceiver(capture.scheme, snr_db, capture.packet_bytes)
        return notes

    def run(
        self,
        channels: Sequence[int],
        snr: float | None,
        repeats: int,
        seed: int,
        progress: Progress,
    ) -> dict[str, Tally]:
        capture, generator = self.capture, seeded(seed, snr, channels, device=self.device)
        level = self._energy[list(channels)].mean()
        deviation = None if snr is None else float(level / 10 ** (snr / 10)) ** 0.5
        prepare = functools.partial(_prepare, channels, deviation, generator)
        report = SignalReport(capture.sample_rate)
        passes = {
            name: MacPass(Tally(receiver.scheme, report), capture.message_packets, self.settings)
            for name, receiver in self.receivers.items()
        }
        for repeat in range(repeats):
            first = repeat * len(self.starts)
            for found in scan(
                capture.recording, capture.layout, capture.users, prepare, device=self.device
            ):
                slots = found.only_whole()
                true, numbers = matched(slots.start, self.starts, capture.layout)
                for mac in passes.values():
                    mac.tally.false_slots += len(slots.start) - len(numbers)
                if len(numbers):
                    report.add(slots[true])
                    self._receive(slots[true], numbers, first, passes, generator)
                    progress(first + int(numbers[-1]) + 1, repeats * len(self.starts))
        for mac in passes.values():
            missed = repeats * len(self.starts) * self.per_frame - mac.slots
            mac.add(np.zeros((missed, len(capture.scheme.streams)), np.int64))
            mac.tally.add_missed(mac.slots - mac.tally.slots)
        return {name: mac.tally for name, mac in passes.items()}

    def _receive(
        self,
        slots: Slots,
        numbers: Tensor,
        first: int,
        passes: dict[str, MacPass],
        generator: torch.Generator,
    ) -> None:
        capture, frames = self.capture, slots.observation
        parts: Sequence[tuple[Observation, Tensor | None]] = [(frames, None)]
        bits = active = None
        if self.bits is not None:
            bits = self.bits.of(numbers)
            parts = cover.covered(frames, bits, capture.scheme, capture.packet_bytes, generator)
        elif self.truth is not None:
            payload, sent = self.truth.of(numbers)
            parts, bits = [(frames, payload)], encode_streams(payload, capture.scheme)
            active = sent[:, list(first_streams(capture.scheme))]
        places = (first + numbers.numpy(force=True)) * self.per_frame
        for name, receiver in self.receivers.items():
            mac = passes[name]
            shape = (places[-1] + self.per_frame - mac.slots, len(capture.scheme.streams))
            basis = np.zeros(shape, np.int64)
            later: dict[int, Hindsight] = {}
            for part, (observation, payloads) in enumerate(parts):
                began = time.perf_counter()
                packets = receiver(observation)
                rows = (places + part - mac.slots).tolist()
                basis[rows] = packets.basis.numpy(force=True)
                if payloads is not None and self.settings.window:
                    later |= hindsight(receiver, observation, packets, payloads, rows)
                mac.tally.seconds += time.perf_counter() - began
                mac.tally.add(packets, payloads, active)
            mac.add(basis, None, later)
            if bits is not None:
                mac.tally.add_uncoded(_wrong_bits(receiver, frames, bits))


@torch.no_grad()
def _wrong_bits(receiver: Receiver, frames: Observation, bits: Tensor) -> Tensor:
    """Hard decisions of the receiver's joint demapper, or else of the analytic one."""
    scheme = receiver.scheme
    llr = getattr(receiver, "demapper", JointDemapper())(frames, scheme)
    return (llr < 0) != xor_streams(bits, indices(scheme.equations, bits.device))


def _prepare(
    channels: Sequence[int], deviation: float | None, generator: torch.Generator, samples: Tensor
) -> Tensor:
    samples = samples[list(channels)]
    if deviation is None:
        return samples
    return samples + deviation * complex_normal(samples.shape, generator, samples.device)
