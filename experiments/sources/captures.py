"""A recording together with what is known of its contents."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import torch
from pydantic import Field
from torch import Tensor

from ncma_torch.coding.convolutional_code import is_default
from ncma_torch.coding.packet_check import CHECK_BYTES, PACKET_BYTES
from ncma_torch.coding.streams import WIDTH, data_symbols
from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.results import Point
from ncma_torch.experiments.settings.codes import (
    LDPC_AIR_VERSION,
    AnyCode,
    recorded_code,
    with_code,
)
from ncma_torch.experiments.settings.config import Config, PathName
from ncma_torch.experiments.settings.layouts import AnyLayout, LayoutConfig
from ncma_torch.experiments.settings.values import SR_NCMA, AnyScheme, Listed, PacketBytes
from ncma_torch.experiments.sources import truth
from ncma_torch.experiments.sources.condition import Condition
from ncma_torch.experiments.sources.cover import SentBits
from ncma_torch.experiments.sources.decided import DecidedBits
from ncma_torch.experiments.sources.diagnosis import layout_hint, packet_hint, tuning_hint
from ncma_torch.experiments.sources.folders import usable_in
from ncma_torch.experiments.sources.lags import find_lags, look_uneven, without_cut_antennas
from ncma_torch.experiments.sources.scanning import Progress, scan, scan_notes
from ncma_torch.experiments.sources.tuning import tuned
from ncma_torch.hw import Recording, open_recording, suggest_format
from ncma_torch.mac.mac_bridging import message_lengths
from ncma_torch.ofdm.air_format import AIR_VERSION, air_layout, check_air_scheme
from ncma_torch.ofdm.front_end import Slots

Source = Recording | PathName
_STORED = ("scheme", "packet_bytes", "message_packets")
_SAMPLE_RATE = 5e6
_FEW = 0.3  # The share of packets below which a cause is looked for.


class CaptureSettings(Config):
    """What a recording's metadata may leave unsaid."""

    scheme: AnyScheme | None = None
    code: AnyCode | None = None
    packet_bytes: PacketBytes | None = None
    message_packets: Annotated[tuple[int, ...], Listed] | None = None
    layout: AnyLayout | None = None
    format: str | None = None
    channels: int | None = None
    sample_rate: Annotated[float, Field(gt=0)] | None = None
    per_antenna: bool | None = None
    signal_rate: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    signal_offset: Annotated[float, Field(allow_inf_nan=False)] | None = None
    swap_iq: bool | None = None
    batch: Annotated[int, Field(ge=1, le=1 << 16)] | None = None


class LabelledSettings(CaptureSettings):
    """With the file of an uncoded capture's bits, or ``"decided"`` if they are unknown."""

    bits: Literal["decided"] | Path | None = None


class Capture:
    """Its scheme and layout come from its metadata or from the settings, which must agree."""

    def __init__(self, recording: Recording, settings: CaptureSettings) -> None:
        tuning = settings.signal_rate, settings.signal_offset, bool(settings.swap_iq)
        self.recording, self.signal = recording, tuned(recording, _SAMPLE_RATE, *tuning)
        self.sample_rate = settings.signal_rate or recording.sample_rate or _SAMPLE_RATE
        self._condition, self._in_step = Condition(self.signal, self.sample_rate), False
        known, self._batch = _described(recording, settings), settings.batch
        self.packet_bytes = known.packet_bytes or PACKET_BYTES
        scheme, layout = known.scheme, settings.layout or self.beside(".layout.yaml")
        if isinstance(layout, (str, Path)):
            described = LayoutConfig.load(layout)
            scheme, layout = scheme or described.scheme, described.layout()
        self.scheme = with_code(scheme or SR_NCMA, known.code)
        if layout is None:
            check_air_scheme(self.scheme)
        self.layout = layout or air_layout(self.packet_bytes, self.scheme.code)
        self.users, self._cut = len(self.scheme.users), 0
        if self.users > self.layout.users:
            raise InputError(
                f"--scheme {self.scheme.name} has more users than the layout, which has "
                f"{self.layout.users}; give the scheme that was sent"
            )
        self.message_packets = message_lengths(self.scheme, known.message_packets)

    def slots(
        self,
        prepare: Callable[[Tensor], Tensor] | None = None,
        progress: Progress | None = None,
        device: torch.device | None = None,
    ) -> Iterator[Slots]:
        """The whole slots, block by block, with starts in the file's samples.

        The arguments are those of :func:`scan`. A pass without ``prepare`` is the one in the notes.
        """
        if prepare is None:
            self._condition, self._cut = Condition(self.signal, self.sample_rate), 0
        options = prepare, progress, device
        for found in scan(self.signal, self.layout, self.users, *options, batch=self._batch):
            slots = found.only_whole()
            if prepare is None:
                if self._aligned(slots):
                    yield from self.slots(None, progress, device)
                    return
                self._cut += len(found.start) - len(slots.start)
                self._condition.add(slots)
                slots = without_cut_antennas(slots, self.signal, self.layout)
            if len(slots.start):
                yield replace(slots, start=self.signal.in_file(slots.start))

    def _aligned(self, slots: Slots) -> bool:
        """Whether the recording's first slots showed a late antenna, which is now in step."""
        if self._in_step or not len(slots.start):
            return False
        self._in_step = True
        if look_uneven(slots):
            lags = find_lags(self.signal, int(slots.start[0]), self.layout, self.users)
            self.signal = replace(self.signal, lags=lags)
        return bool(self.signal.lags)

    def notes(self, points: Sequence[Point] = (), coded: bool = True) -> list[str]:
        """What a user should hear of its slots, and of ``points`` if they got little."""
        name, seen = self.recording.name, self._condition
        notes = scan_notes(self.recording, self._cut) + seen.notes()
        best = max(points, key=lambda point: point.throughput["phy"], default=None)
        if seen.slots and (best is None or not self._little(best)):
            return notes
        hint = None if seen.slots or self._cut else suggest_format(self.recording)
        hint = tuning_hint(self.signal, self.sample_rate, self.layout, self.users) or hint
        if not seen.slots:
            if hint is None and not self._cut:
                hint = layout_hint(self.signal, self.layout)
            return [*notes, f"No whole slot found in {name}. {hint or ''}".strip()]
        passed = best is not None and best.packets["phy"]
        if hint is None and coded:
            hint = packet_hint(self.signal, seen.first, self.scheme, self.packet_bytes, self.layout)
        if hint or not passed:
            count = "Few packets passed their" if passed else "No packet passed its"
            kind = f"{self.scheme.name} with {self.packet_bytes} bytes"
            notes.append(f"{count} check in {name} as {kind}. {hint or ''}".strip())
        return notes

    def _little(self, point: Point) -> bool:
        """Whether few packets passed, or none of a user who is heard."""
        mute = any(user.signal and not user.packets["phy"] for user in point.users.values())
        return mute or point.throughput["phy"] < _FEW * len(self.scheme.streams)

    def beside(self, suffix: str) -> Path | None:
        path = self.recording.path.with_suffix(suffix)
        return path if os.path.isfile(path) else None

    def sent_bits(self, path: Path | Literal["decided"] | None) -> SentBits | DecidedBits | None:
        """The bits of an uncoded capture: decided, or those in ``path`` or ``NAME.bits.npy``."""
        if path == "decided":
            return DecidedBits(self.scheme, self.layout)
        path = path or self.beside(".bits.npy")
        return None if path is None else SentBits(path, self.scheme, self.layout)

    def truth(self) -> truth.Truth | None:
        path, size = self.beside(truth.SUFFIX), self.packet_bytes - CHECK_BYTES
        return None if path is None else truth.Truth(path, len(self.scheme.streams), size)

    def check_coded(self) -> None:
        symbols, layout = data_symbols(self.packet_bytes, self.scheme.code), self.layout
        if (layout.data_symbols, len(layout.data_subcarriers)) != (symbols, WIDTH):
            raise InputError(
                f"packets of {self.packet_bytes} bytes fill {symbols} symbols of {WIDTH} "
                f"subcarriers, and this layout has {layout.data_symbols} of "
                f"{len(layout.data_subcarriers)}; change --packet-bytes, or evaluate an uncoded "
                "capture with its --bits FILE or with --bits decided"
            )


def _described(recording: Recording, settings: CaptureSettings) -> CaptureSettings:
    fields: dict[str, Any] = recording.metadata.get("global", {})
    version = fields.get("ncma:air_version", AIR_VERSION)
    if version not in (AIR_VERSION, "1") and not (
        version in (LDPC_AIR_VERSION, "2") and fields.get("ncma:code")
    ):
        raise InputError(
            f"{recording.name} is in air format {version!r:.40}, and only {AIR_VERSION} is known, "
            f"or {LDPC_AIR_VERSION} with an ncma:code; upgrade ncma-torch"
        )
    try:
        stored = CaptureSettings.load(**{key: fields.get(f"ncma:{key}") for key in _STORED})
    except InputError as error:
        raise InputError(f"{recording.name}: ncma:{error}") from None
    unsaid = {key: getattr(stored, key) for key in _STORED if getattr(settings, key) is None}
    for key in _STORED:
        own, given = (getattr(each, key) for each in (stored, settings))
        own, given = (getattr(each, "name", each) for each in (own, given))
        if None not in (own, given) and own != given:
            flag = "--" + key.replace("_", "-")
            raise InputError(
                f"{flag} {given} contradicts {recording.name}, which has {own}; leave {flag} out"
            )
    code = settings.code
    if code is None and settings.scheme is not None and not is_default(settings.scheme.code):
        code = settings.scheme.code
    unsaid["code"] = recorded_code(recording.name, fields, code)
    return settings.model_copy(update=unsaid)


def open_captures(sources: Source | Sequence[Source], settings: CaptureSettings) -> list[Capture]:
    """Files of one channel each, with no metadata, are by default the antennas of one recording."""
    options = settings.model_dump(include={"format", "channels", "sample_rate"})
    skipped: list[str] = []
    listed = list(_recordings_in(sources, settings, skipped))
    if not listed:
        raise InputError("name at least one recording")
    paths = [source for source in listed if not isinstance(source, Recording)]
    together = len(paths) == len(listed) > 1 and settings.per_antenna is not False
    if together and settings.per_antenna is None:
        parts = [open_recording(path, **options | {"channels": None}) for path in paths]
        together = settings.channels is None and all(
            part.channels == 1 and not part.metadata for part in parts
        )
    if together:
        recordings = [open_recording(paths, **options)]
    else:
        recordings = [
            s if isinstance(s, Recording) else open_recording(s, **options) for s in listed
        ]
    if skipped:
        recordings[0] = replace(recordings[0], warnings=(*skipped, *recordings[0].warnings))
    return [Capture(recording, settings) for recording in recordings]


def _recordings_in(
    sources: Source | Sequence[Source], settings: CaptureSettings, skipped: list[str]
) -> Iterator[Source]:
    """Each source, with every folder replaced by the usable SigMF recordings in it, in order."""
    stated = {"format", "sample_rate"} | (set() if settings.per_antenna else {"channels"})

    def checked(path: Path) -> Recording:
        recording = open_recording(path, **settings.model_dump(include=stated))
        _described(recording, settings)
        return recording

    many = isinstance(sources, Sequence) and not isinstance(sources, str)
    for source in sources if many else [sources]:  # type: ignore[union-attr]
        if not isinstance(source, (str, os.PathLike)) or not os.path.isdir(source):
            yield source  # type: ignore[misc]
            continue
        files, notes = usable_in(Path(source), checked)
        skipped += notes
        yield from files
