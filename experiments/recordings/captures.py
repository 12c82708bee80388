"""A recording together with what is known of its contents."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from ncma_torch.coding.packet_check import CHECK_BYTES, PACKET_BYTES
from ncma_torch.coding.streams import WIDTH, data_symbols
from ncma_torch.errors import InputError
from ncma_torch.experiments.recordings import truth
from ncma_torch.experiments.recordings.cover import SentBits
from ncma_torch.experiments.settings.config import Config, PathName
from ncma_torch.experiments.settings.layouts import LayoutConfig
from ncma_torch.experiments.settings.values import Listed, PacketBytes, SchemeName
from ncma_torch.hw import Recording, open_recording
from ncma_torch.mac.mac_bridging import message_lengths
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.air_format import AIR_VERSION, air_layout, check_air_scheme

Source = Recording | PathName
_STORED = ("scheme", "packet_bytes", "message_packets")
_ENDINGS = (".sigmf-meta", ".sigmf-collection", ".sigmf")
_SAMPLE_RATE = 5e6


class CaptureSettings(Config):
    """What a recording's metadata may leave unsaid."""

    scheme: SchemeName | None = None
    packet_bytes: PacketBytes | None = None
    message_packets: Annotated[tuple[int, ...], Listed] | None = None
    layout: str | None = None
    format: str | None = None
    channels: int | None = None
    sample_rate: Annotated[float, Field(gt=0)] | None = None
    per_antenna: bool | None = None


class LabelledSettings(CaptureSettings):
    """With the file of an uncoded capture's bits."""

    bits: Path | None = None


class Capture:
    """Its scheme and layout come from its metadata or from the settings, which must agree."""

    def __init__(self, recording: Recording, settings: CaptureSettings) -> None:
        self.recording, self.sample_rate = recording, recording.sample_rate or _SAMPLE_RATE
        known = _described(recording, settings)
        self.packet_bytes = known.packet_bytes or PACKET_BYTES
        if settings.layout is None:
            self.scheme = Scheme.named(known.scheme or "sr-ncma")
            check_air_scheme(self.scheme)
            self.layout = air_layout(self.packet_bytes)
        else:
            described = LayoutConfig.load(settings.layout)
            self.scheme, self.layout = (
                Scheme.named(known.scheme or described.scheme),
                described.layout(),
            )
            if len(self.scheme.users) > self.layout.users:
                raise InputError(f"--scheme {known.scheme} has more users than {settings.layout}")
        self.message_packets = message_lengths(self.scheme, known.message_packets)
        self.users = len(self.scheme.users)

    def beside(self, suffix: str) -> Path | None:
        path = self.recording.path.with_suffix(suffix)
        return path if os.path.isfile(path) else None

    def sent_bits(self, path: Path | None) -> SentBits | None:
        """The bits of an uncoded capture: those in ``path``, or in ``NAME.bits.npy``."""
        path = path or self.beside(".bits.npy")
        return None if path is None else SentBits(path, self.scheme, self.layout)

    def truth(self) -> truth.Truth | None:
        path, size = self.beside(truth.SUFFIX), self.packet_bytes - CHECK_BYTES
        return None if path is None else truth.Truth(path, len(self.scheme.streams), size)

    def check_coded(self) -> None:
        symbols, layout = data_symbols(self.packet_bytes), self.layout
        if (layout.data_symbols, len(layout.data_subcarriers)) != (symbols, WIDTH):
            raise InputError(
                f"packets of {self.packet_bytes} bytes fill {symbols} symbols of {WIDTH} "
                f"subcarriers, and this layout has {layout.data_symbols} of "
                f"{len(layout.data_subcarriers)}; change --packet-bytes, or evaluate an uncoded "
                "capture with its --bits"
            )


def _described(recording: Recording, settings: CaptureSettings) -> CaptureSettings:
    fields: dict[str, Any] = recording.metadata.get("global", {})
    if (version := fields.get("ncma:air_version", AIR_VERSION)) not in (AIR_VERSION, "1"):
        raise InputError(
            f"{recording.name} is in air format {version!r:.40}, and only {AIR_VERSION} is known; "
            "upgrade ncma-torch"
        )
    try:
        stored = CaptureSettings.load(**{key: fields.get(f"ncma:{key}") for key in _STORED})
    except InputError as error:
        raise InputError(f"{recording.name}: ncma:{error}") from None
    for key in _STORED:
        own, given = getattr(stored, key), getattr(settings, key)
        if None not in (own, given) and own != given:
            flag = "--" + key.replace("_", "-")
            raise InputError(
                f"{flag} {given} contradicts {recording.name}, which has {own}; leave {flag} out"
            )
    return settings.model_copy(update=stored.model_dump(include=set(_STORED), exclude_none=True))


def open_captures(sources: Source | Sequence[Source], settings: CaptureSettings) -> list[Capture]:
    """Files of one channel each, with no metadata, are by default the antennas of one recording."""
    options = settings.model_dump(include={"format", "channels", "sample_rate"})
    listed = list(_recordings_in(sources))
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
        return [Capture(open_recording(paths, **options), settings)]
    recordings = (s if isinstance(s, Recording) else open_recording(s, **options) for s in listed)
    return [Capture(recording, settings) for recording in recordings]


def _recordings_in(sources: Source | Sequence[Source]) -> Iterator[Source]:
    """Each source, with every folder replaced by the SigMF recordings in it, in order."""
    many = isinstance(sources, Sequence) and not isinstance(sources, str)
    for source in sources if many else [sources]:  # type: ignore[union-attr]
        if not isinstance(source, (str, os.PathLike)) or not os.path.isdir(source):
            yield source  # type: ignore[misc]
            continue
        files = sorted(
            p for p in Path(source).iterdir() if p.suffix in _ENDINGS and p.name[0] != "."
        )
        collections = [open_recording(p) for p in files if p.suffix == ".sigmf-collection"]
        members = {part.path for whole in collections for part in whole.sources}
        files = [
            p
            for p in files
            if p.suffix != ".sigmf-meta" or p.with_suffix(".sigmf-data") not in members
        ]
        if not files:
            raise InputError(f"{source} holds no SigMF recording; name other files one by one")
        yield from files
