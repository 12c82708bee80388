"""Decoding a recording as a stream, in flat memory."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

from ncma_torch.errors import InputError
from ncma_torch.experiments import pipeline
from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.counting.records import MOST_KEPT
from ncma_torch.experiments.counting.results import Result, merged, summarised
from ncma_torch.experiments.counting.signal_report import SignalReport
from ncma_torch.experiments.counting.slot_log import SlotLog
from ncma_torch.experiments.files import figure_path
from ncma_torch.experiments.pipeline import Counter, Listener
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.ranks import joined
from ncma_torch.experiments.recordings.annotated_files import AnnotatedFiles
from ncma_torch.experiments.recordings.annotations import Annotations
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.devices import open_device
from ncma_torch.experiments.settings.reading import CaptureSettings
from ncma_torch.experiments.settings.receivers import ReceiverKeys
from ncma_torch.experiments.sources.batch import SlotBatch
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.listing import Source, open_captures, short_names
from ncma_torch.experiments.sources.notes import capture_notes
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.experiments.transfer.receiving import Inbox, inbox_claim
from ncma_torch.experiments.transfer.revisiting import message_reader
from ncma_torch.hw.piped_recording import Follower, PipedRecording
from ncma_torch.mac.labels import data_bytes
from ncma_torch.modulation.scheme import Scheme

_KEPT_OF_A_PIPE = 10_000  # Slots whose outcomes the result has one by one.


class DecodingConfig(ReceiverKeys, CaptureSettings):
    folder: ClassVar[str] = "decodings"

    device: str = "cpu"

    def described(self) -> dict[str, Any]:
        """As JSON, in which a lone receiver stands by itself."""
        values = self.model_dump(mode="json")
        alone = isinstance(values["receiver"], list) and len(self.receiver) == 1
        return values | {"receiver": values["receiver"][0]} if alone else values


def decode(
    recordings: Source | Sequence[Source],
    config: PathName | None = None,
    *,
    output: PathName | None = None,
    annotations: PathName | None = None,
    figure: PathName | None = None,
    overwrite: bool = False,
    on_slots: Listener | None = None,
    on_recording: Callable[[str | None, Scheme], object] | None = None,
    alone: bool = False,
    progress: Progress | bool | None = None,
    on_note: Callable[[str], object] | None = None,
    stop: Callable[[], object] | None = None,
    **settings: Any,
) -> Result:
    """Find and decode every whole slot. Under `torchrun` the ranks share the recordings.

    Args:
        recordings: files, folders of SigMF recordings, or open recordings. Or raw samples as they
            arrive, from a named pipe or from standard input as `"-"`.
        config: a YAML file, or the name of a shipped one.
        output: a folder for the users' files, as `A.bin` or `A.incomplete`.
        annotations: a SigMF metadata file to write, with an annotation for each slot.
        figure: a PNG, PDF or SVG file for diagnostics. With several recordings, all these three
            are folders with an entry for each.
        overwrite: replace files that exist.
        on_slots: called with each batch of slots and their packets, in order.
        on_recording: called before each one's slots, with its name if there are several, and its
            scheme.
        alone: do not share the work, although this is one of several ranks.
        progress: True for a bar, or a function that is called with the work done and its total.
        on_note: for a pipe; called with the note on each fault as soon as it is found.
        stop: for a pipe; asked several times a second whether to end, as if the input had.
        **settings: keys of the config, which go on top of the file's: `receiver`, `list_size`,
            `device`, and where the metadata does not say, `scheme`, `layout`, `format`,
            `channels` and `sample_rate`. `receiver`, `scheme` and `layout` may be objects, as for
            `simulate`. `docs/files.md` has the rest.

    Returns:
        A point for each recording, and the users' `files`.

    Examples:
        >>> from ncma_torch.experiments import decode, synthesize
        >>> take = synthesize([], "take", slots=4, snr="all=20", seed=0).recording
        >>> (point,) = decode(take).points
        >>> point.slots, point.packets["phy"]
        (4, 16)
    """
    jobs = Decoding.of(recordings, DecodingConfig.load(config, **settings), Follower(stop, on_note))
    progress = reporter(progress, "Decoding")

    def run(job: Decoding) -> Result:
        if on_recording is not None:
            on_recording(job.name and job.capture.recording.name, job.capture.scheme)
        return job.run([on_slots] if on_slots else [], progress)

    with joined(alone) as ranks:
        if ranks.count > 1 and isinstance(jobs[0].capture.recording, PipedRecording):
            raise InputError("ranks cannot share a pipe; decode it without torchrun")
        names = [job.capture.recording.name for job in jobs]
        ranks.agree(jobs[0].described | {"recordings": names})
        with ranks.holding([job.claims(output, annotations, figure, overwrite) for job in jobs]):
            return summarised(merged(ranks.share(jobs, run), jobs[0].described))


class Decoding:
    """One recording's job. ``name`` is its entry in the output folders, if it is one of several."""

    def __init__(self, capture: Capture, config: DecodingConfig, name: str | None = None) -> None:
        capture.check_coded()
        config.check_used()
        self.config, self.capture, self.name = config, capture, name
        self.described, self.device = config.described(), open_device(config.device)
        self.systems = config.build(capture.scheme, capture.packet_bytes, self.device, xors=False)
        self._received: Claim | None = None
        self._drawn: Claim | None = None
        self._annotated: AnnotatedFiles | None = None

    @classmethod
    def of(
        cls,
        recordings: Source | Sequence[Source],
        config: DecodingConfig,
        follower: Follower | None = None,
    ) -> list[Self]:
        captures = open_captures(recordings, config, follower)
        config = config.serving(capture.scheme for capture in captures)
        names = short_names(captures)
        return [
            cls(c, config, n if len(names) > 1 else None)
            for c, n in zip(captures, names, strict=True)
        ]

    def claims(
        self,
        output: PathName | None,
        annotations: PathName | None,
        figure: PathName | None,
        overwrite: bool,
    ) -> list[Claim]:
        """On the files that ``run`` is to write."""
        capture, name = self.capture, self.name or ""
        if figure is not None:
            self._drawn = Claim([figure_path(Path(figure, name))], overwrite)
        if annotations is not None:
            self._annotated = AnnotatedFiles(Path(annotations, name), capture.recording, overwrite)
        if output is not None:
            data_bytes(capture.scheme, capture.sent.payload_bytes)
            self._received = inbox_claim(Path(output, name), capture.scheme.users, overwrite)
        claims = self._drawn, self._annotated.claim if self._annotated else None, self._received
        return [claim for claim in claims if claim is not None]

    def run(self, listeners: Sequence[Listener] = (), progress: Progress | None = None) -> Result:
        capture, scheme, config = self.capture, self.capture.scheme, self.config
        received, annotated, drawn = self._received, self._annotated, self._drawn
        if len(self.systems) > 1 and (received or annotated or drawn or listeners):
            raise InputError(
                f"files, annotations, figures and packets come from one receiver, got "
                f"{', '.join(config.receiver)}; compare several with evaluate"
            )
        kept = _KEPT_OF_A_PIPE if isinstance(capture.recording, PipedRecording) else MOST_KEPT
        counters = [
            Counter(system, capture.sent.efficiency, log=SlotLog(limit=kept))
            for system in self.systems
        ]
        report = SignalReport(capture.sample_rate)
        listeners, inbox, marks, diagnostics = list(listeners), None, None, None
        with contextlib.ExitStack() as stack:
            if drawn is not None:
                from ncma_torch.experiments.figures.diagnostics import Diagnostics

                listeners.append((diagnostics := Diagnostics(capture)).add)
            if annotated is not None:
                marks = Annotations(annotated, capture)
                listeners.append(stack.enter_context(marks).add)
            if received is not None:
                inbox = Inbox(received, scheme.users)
                keep = stack.enter_context(inbox).add
                mac = config.mac_decoder(scheme, capture.sent.message_packets)
                read = message_reader(self.systems[0].receiver, mac, config.window)
                listeners.append(lambda slots, packets: keep(read(slots.observation, packets)))
            found = stack.enter_context(
                contextlib.closing(capture.slots(None, progress, self.device))
            )
            pipeline.run(map(SlotBatch.of, found), counters, report, listeners)
            files = inbox.finish() if inbox is not None and counters[0].tally.slots else []
            labels = {"xors": False, "report": report, "recording": capture.recording.name}
            points = [counter.point(**labels) for counter in counters]
            notes = capture_notes(capture, points)
            if marks is not None:
                marks.finish(notes)
        if diagnostics is not None and drawn is not None:
            with drawn.open(drawn.paths[0]) as file:
                diagnostics.save(file)
        return Result(config=self.described, points=points, files=files, notes=notes)
