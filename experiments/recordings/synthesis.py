"""A simulated recording of users who each send a file."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field

from ncma_torch.errors import InputError
from ncma_torch.experiments.files import check_room
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.recordings.destination import (
    named_output,
    recording_claim,
    write_collection,
    writing_samples,
)
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.devices import check_batch
from ncma_torch.experiments.settings.values import (
    Redundancy,
    Seed,
    SnrSweep,
    WrittenFormat,
    snr_points,
)
from ncma_torch.experiments.sources import truth
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.experiments.sources.simulated import Link, LinkSettings
from ncma_torch.experiments.transfer.sending import SentFile
from ncma_torch.hw.formats import sample_bytes
from ncma_torch.hw.sigmf_writing import interleaved, sigmf_metadata

_RMS = 0.05  # Of full scale, which leaves room for fading and for the peaks of OFDM.
_SAMPLES_AT_ONCE = 1 << 19


class SynthesisConfig(LinkSettings):
    """Without files, ``slots`` of random payloads are sent."""

    folder: ClassVar[str] = "syntheses"

    link: Literal["waveform"] = "waveform"
    snr: SnrSweep = ("all=10",)
    redundancy: Redundancy = 2.0
    slots: Annotated[int, Field(ge=1, le=10**9)] | None = None
    gap: Annotated[int, Field(ge=0, le=1 << 20)] = 160
    format: WrittenFormat = "cf32_le"
    collection: bool = False
    seed: Seed = 0


@dataclass(frozen=True)
class Synthesis:
    recording: Path
    truth: Path
    slots: int
    samples: int


def synthesize(
    files: Sequence[PathName],
    output: PathName,
    config: PathName | None = None,
    *,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
    **settings: Any,
) -> Synthesis:
    """Simulate a recording: `OUTPUT.sigmf-data`, `OUTPUT.sigmf-meta` and `OUTPUT.truth.npy`.

    Args:
        files: one for each user, or none for random packets in `slots` slots.
        output: the recording's path, without its suffix.
        config: a YAML file, or the name of a shipped one.
        overwrite: replace a recording that exists.
        progress: True for a bar, or a function that is called with the work done and its total.
        **settings: keys of the config, which go on top of the file's: `scheme`, `layout`, `snr` (no
            range), `channel`, `impairments`, `antennas`, `slots`, `gap`, `format`, `seed`, and
            `collection` for a file to each antenna. See `docs/files.md`, and `docs/simulation.md`
            for the link.

    Returns:
        The paths of the `recording` and its `truth`, and how many `slots` and `samples` it has.

    Examples:
        >>> from ncma_torch.experiments import synthesize
        >>> made = synthesize([], "take", slots=4, snr="all=20", seed=0)
        >>> made.recording.name, made.slots, made.samples
        ('take.sigmf-meta', 4, 10944)
    """
    chosen = SynthesisConfig.load(config, **settings)
    link = Link(chosen)
    layout, scheme, payload_bytes = link.layout, link.scheme, link.sent.payload_bytes
    snr, *more = snr_points(chosen.snr, scheme)
    if more:
        raise InputError(f"snr {','.join(chosen.snr)} is a range; a recording has one SNR a user")
    lengths = link.sent.message_packets
    if isinstance(files, (str, Path)) or len(files) != (
        len(lengths) if files or not chosen.slots else 0
    ):
        raise InputError(
            f"name one file for each of the {len(lengths)} users of {scheme.name}, or none and "
            f"--slots for random packets; got {files!r:.200}"
        )
    if not files:
        chosen._unused("without files to send", "redundancy")
    senders = [SentFile(Path(f), scheme, u, lengths[u], payload_bytes) for u, f in enumerate(files)]
    slots = chosen.slots or max(
        s.messages * s.slots_per_message(chosen.redundancy) for s in senders
    )
    period, dtype = (
        chosen.gap + layout.length,
        truth.truth_dtype(len(scheme.streams), payload_bytes),
    )
    check_batch(1, period, chosen.antennas, "waveform")
    place = named_output(output, chosen.antennas, chosen.collection)
    known = place.path.with_suffix(truth.SUFFIX)
    width = chosen.antennas * sample_bytes(chosen.format)
    metadata = sigmf_metadata(
        chosen.format,
        chosen.antennas,
        chosen.sample_rate,
        **link.sent.metadata(),
        simulation=chosen.model_dump(mode="json", exclude={"collection"}),
    )
    with recording_claim(place, overwrite) as claim:
        check_room(place.datas[0], slots * (period * width + dtype.itemsize))
        progress = reporter(progress, "Synthesizing")
        with contextlib.ExitStack() as files_open:
            # No file takes its place until all are whole, and then the metadata does so last.
            for meta in place.metas:
                file = files_open.enter_context(claim.open(meta))
                file.write(json.dumps(place.described(metadata), indent=1).encode() + b"\n")
                file.flush()
            records = files_open.enter_context(truth.writing_truth(known, slots, dtype, claim))
            samples = files_open.enter_context(writing_samples(place, chosen.format, claim))
            for done, signal, sent in _batches(chosen, link, snr, senders, slots):
                samples.write(interleaved(signal, chosen.format))
                records.write(sent.tobytes())
                if progress is not None:
                    progress(done, slots)
            samples.write(bytes(width * layout.fft_size))  # Late paths must not look cut short.
            records.flush()
        for old in place.displaced():
            claim.remove(old)
        write_collection(place, claim)
    return Synthesis(place.path, known, slots, slots * period + layout.fft_size)


def _batches(
    config: SynthesisConfig, link: Link, snr: tuple[float, ...], senders: list[SentFile], slots: int
) -> Iterator[tuple[int, torch.Tensor, np.ndarray]]:
    """The slots done so far, the next samples of each antenna, and their truth."""
    period = config.gap + link.layout.length
    scale = _RMS / (1 + sum(10 ** (level / 10) for level in snr)) ** 0.5
    step = max(1, _SAMPLES_AT_ONCE // (period * max(config.antennas, 2)))
    for first in range(0, slots, step):
        count, generator = min(step, slots - first), seeded(config.seed, first)
        parts = [sender.unacknowledged(first, count, config.redundancy) for sender in senders]
        payload = torch.from_numpy(np.hstack(parts)) if parts else link.payloads(count, generator)
        collision = link.collide(payload, snr, generator, config.gap)
        starts = torch.arange(first, first + count) * period + collision.start
        signal = scale * collision.samples.transpose(0, 1).flatten(1)
        yield first + count, signal, truth.truth_records(starts, payload)
