"""The slots of a folder of recordings, as a ``torch.utils.data`` dataset."""

import copy
import operator
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor
from torch.utils.data import Dataset

from ncma_torch._checks import check_count
from ncma_torch._constants import fixed_bytes, indices
from ncma_torch.channel.noise import check_generator, complex_normal
from ncma_torch.coding.streams import encode_streams, xor_streams
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.reading import LabelledSettings
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.experiments.sources.listing import Source, open_captures
from ncma_torch.experiments.sources.recorded import LabelledCapture, SlotIndex
from ncma_torch.ofdm.cleaning import cleaned
from ncma_torch.ofdm.detection import clean
from ncma_torch.ofdm.front_end import observe_slots
from ncma_torch.ofdm.modulator import power
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.default import default_receiver


@dataclass(frozen=True)
class _Index(SlotIndex):
    recording: Tensor


class SlotDataset(Dataset[dict[str, Any]]):
    """Scans the recordings once, and then reads each slot when it is asked for.

    Labels come from the truth or the sent bits beside a recording, or else from the packets that
    pass their check. It holds no open file and draws no random numbers, so workers can share it.

    An item holds `y`, `h`, `noise_var`, `bits`, `known`, `recording` and `start`, and the whole
    `observation` with its pilots, which is what a demapper takes. Shapes are those of
    `LabelledSlots`, without the axis of slots.

    Args:
        recordings: files, folders of SigMF recordings, or open recordings. They must share one
            scheme, code, packet size and antenna count.
        **settings: as for `decode`, where the recordings' metadata leaves something unsaid;
            and `bits`, as for `evaluate`. See `docs/evaluation.md`.

    Examples:
        >>> from ncma_torch.experiments import SlotDataset, synthesize
        >>> take = synthesize([], "take", slots=4, snr="all=20", seed=0).recording
        >>> dataset = SlotDataset(take)
        >>> len(dataset), list(dataset[0]["y"].shape)
        (4, [22, 48, 2])
    """

    def __init__(self, recordings: Source | Sequence[Source], **settings: Any) -> None:
        chosen = LabelledSettings.load(**settings)
        self.captures = open_captures(recordings, chosen)
        kinds = {(c.scheme, c.layout, c.packet_bytes, c.recording.channels) for c in self.captures}
        if len(kinds) != 1:
            raise InputError(
                "the recordings must share one scheme, code, packet size and antenna count"
            )
        self.scheme, self.layout, self.packet_bytes, self.antennas = kinds.pop()
        self._sources = [LabelledCapture(capture, chosen.bits) for capture in self.captures]
        parts = enumerate(source.survey() for source in self._sources)
        self._index = _Index.cat(
            [_Index(**vars(part), recording=torch.full_like(part.start, n)) for n, part in parts]
        )
        for source in self._sources:
            for text in (*source.capture.recording.warnings, *source.notes()):
                warnings.warn(text, stacklevel=2)
        if not len(self):
            raise InputError(f"no whole slot found in {recordings!r:.200}; check its layout")

    def __len__(self) -> int:
        return len(self._index.start)

    def __getitem__(self, item: int) -> dict[str, Any]:
        return self.__getitems__([item])[0]

    def __getitems__(self, items: Sequence[int]) -> list[dict[str, Any]]:
        slots, index = self.batch(items), self._index[list(items)]
        columns = {key: getattr(slots.observation, key) for key in ("y", "h", "noise_var")}
        columns |= {"bits": slots.bits, "known": slots.known}
        columns |= {
            "recording": index.recording,
            "start": index.start,
            "observation": slots.observation,
        }
        return [{key: value[i] for key, value in columns.items()} for i in range(len(items))]

    @torch.no_grad()
    def batch(
        self,
        items: Sequence[int],
        *,
        antennas: int | None = None,
        snr_db: float | Tensor | None = None,
        generator: torch.Generator | None = None,
    ) -> LabelledSlots:
        """These slots as one observation, with its pilots, ready for a demapper.

        Args:
            items: their places in the dataset.
            antennas: for each slot, draw so many of the channels.
            snr_db: add white noise so far below the mean user: a number, or one for each slot.
            generator: for those two draws. The labels are made without them.
        """
        index = self._index[[operator.index(item) for item in items]]
        count, starts = len(index.start), index.start.clone()
        samples = torch.zeros(count, self.antennas, self.layout.length, dtype=torch.complex64)
        for place, recording in enumerate(index.recording.tolist()):
            signal = self.captures[recording].signal
            starts[place] = signal.in_signal(starts[place])
            read = signal.read(max(int(starts[place]), 0), self.layout.length)
            samples[place, :, : read.shape[1]] = read
        samples = clean(cleaned(samples, self.layout).samples)
        frames = torch.arange(count), starts.clamp(max=0), index.common, index.present
        observation = observe_slots(samples, *frames, self.layout, index.live)
        labels = self._labels(index, observation)
        if antennas is None and snr_db is None:
            return LabelledSlots(observation, *labels)
        check_generator(generator)
        assert generator is not None
        antennas = check_count("antennas", antennas or self.antennas, 1, self.antennas)
        draws = torch.rand(count, self.antennas, generator=generator, device=generator.device)
        picked = frames[0][:, None], (draws.cpu() + index.live).topk(antennas).indices
        samples = samples[picked]
        if snr_db is not None:
            level = power(observation.y).mean((1, 2))[picked].mean(1) / len(self.scheme.users)
            level = level / 10 ** (torch.as_tensor(snr_db).cpu() / 10)
            noise = complex_normal(samples.shape, generator, samples.device)
            samples = samples + level.sqrt()[:, None, None] * noise
        return LabelledSlots(observe_slots(samples, *frames, self.layout), *labels)

    def _labels(self, index: _Index, observation: Observation) -> tuple[Tensor, Tensor]:
        scheme, device = self.scheme, index.start.device
        natives, equations = indices(scheme.natives, device), indices(scheme.equations, device)
        shape = (len(index.start), len(natives), *observation.y.shape[1:3])
        bits, basis = torch.zeros(shape, dtype=torch.uint8), natives.repeat(shape[0], 1)
        for recording in index.recording.unique().tolist():
            rows, source = index.recording == recording, self._sources[recording]
            if source.bits is not None:
                bits[rows] = source.bits.of(index.number[rows])
                continue
            if source.truth is not None:
                listed = rows & (index.number >= 0)
                payload, on_air = source.truth.of(index.number[listed])
                bits[listed], basis[listed] = (
                    encode_streams(payload, scheme, layout=self.layout),
                    natives * on_air,
                )
                rows &= ~listed
            if rows.any():
                packets = default_receiver(scheme, self.packet_bytes)(observation[rows])
                bits[rows] = encode_streams(
                    packets.basis_payload, scheme, packets.basis, layout=self.layout
                )
                basis[rows] = packets.basis
        # In echelon form, an equation that is known at all is the XOR of its streams' rows.
        known = xor_streams(basis[..., None, None], equations)[..., 0, 0] == equations
        return xor_streams(bits, equations) * known[..., None, None], known

    def shard(self, rank: int, ranks: int) -> Self:
        """Every ``ranks``-th slot, from ``rank`` on. ``DistributedSampler`` works as well."""
        check_count("ranks", ranks, 1, 1 << 20)
        check_count("rank", rank, 0, ranks - 1)
        return self._subset(slice(rank, None, ranks))

    def split(self, share: float, seed: int = 0) -> tuple[Self, Self]:
        """All but a ``share`` of the slots, and that share.

        A slot's side depends only on the seed and on where it starts. So it stays there when more
        recordings are added, and copies of a recording cannot put it on both sides.
        """
        if not 0 <= share <= 1:
            raise InputError(f"share must be from 0 to 1, got {share!r}")
        draws = [int.from_bytes(fixed_bytes(f"{seed} {s}", 4)) for s in self._index.start.tolist()]
        held = torch.tensor(draws) < share * (1 << 32)
        return self._subset(~held), self._subset(held)

    def _subset(self, chosen: Tensor | slice) -> Self:
        subset = copy.copy(self)
        subset._index = self._index[chosen]
        return subset
