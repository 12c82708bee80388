"""A recording opened for NCMA: its scheme and frame layout, and a pass over its slots."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace

import torch
from torch import Tensor

from ncma_torch.coding.cell_map import data_symbols
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.devices import check_batch
from ncma_torch.experiments.settings.reading import CaptureSettings
from ncma_torch.experiments.sources.health.checks import watch_over
from ncma_torch.experiments.sources.health.lags.ends import without_cut_antennas
from ncma_torch.experiments.sources.health.slot_phy import SlotPhy
from ncma_torch.experiments.sources.health.watch import Watch
from ncma_torch.experiments.sources.scanning import Progress, scan_blocks
from ncma_torch.experiments.sources.spliced import Spliced
from ncma_torch.experiments.sources.stored import frame_format_of
from ncma_torch.experiments.sources.tuning import tuned
from ncma_torch.hw import Recording
from ncma_torch.ofdm.front_end import Slots

_SAMPLE_RATE = 5e6


class Capture:
    """``stated`` is the signal as the user gave it, and ``signal`` has the mends too.

    ``watch``, ``found``, ``first`` and ``cut`` are what the last pass over its slots saw.
    """

    def __init__(self, recording: Recording, settings: CaptureSettings) -> None:
        tuning = settings.signal_rate, settings.signal_offset, settings.swap_iq
        self.recording, self.stated = recording, tuned(recording, _SAMPLE_RATE, *tuning)
        self.sample_rate = settings.signal_rate or recording.sample_rate or _SAMPLE_RATE
        self.sent = sent = frame_format_of(recording, settings)
        self.scheme, self.layout, self.users = sent.scheme, sent.layout, sent.users
        self.packet_bytes, self._batch = sent.packet_bytes, settings.batch
        slots = min(settings.batch or 1, self.stated.samples // sent.layout.length)
        check_batch(slots, sent.layout.length, recording.channels, "recording")
        self.phy = SlotPhy(sent, self.sample_rate)
        self._begin()

    def _begin(self) -> None:
        self.watch = watch_over(self.stated, self.phy)
        self.found = self.first = self.cut = 0

    @property
    def signal(self) -> Spliced:
        return self.watch.signal

    def slots(
        self,
        prepare: Callable[[Tensor], Tensor] | None = None,
        progress: Progress | None = None,
        device: torch.device | None = None,
    ) -> Generator[Slots, None, None]:
        """The whole slots, block by block, with starts in the file's samples.

        The arguments are those of `scan_blocks`. A pass without ``prepare`` is watched, and one
        with it reads the signal as that pass left it.
        """
        if prepare is None:
            self._begin()
        watch = self.watch if prepare is None else Watch(self.signal, ())
        options = watch, self.layout, self.users, prepare, progress, device
        with closing(scan_blocks(*options, batch=self._batch)) as blocks:
            for block, found in blocks:
                slots = block.slots
                assert slots is not None
                if prepare is None:
                    if not self.found and block.starts:
                        self.first = max(block.starts[0], 0)
                    self.found += len(slots.start)
                    self.cut += len(found.start) - len(slots.start)
                    slots = without_cut_antennas(slots, self.signal, self.layout)
                if len(slots.start):
                    yield replace(slots, start=self.signal.in_file(slots.start))
                del block, found, slots

    def check_coded(self) -> None:
        if not self.phy.coded:
            carriers, found = len(self.layout.data_subcarriers), self.layout.data_symbols
            symbols = data_symbols(self.packet_bytes, self.scheme.code, carriers)
            raise InputError(
                f"packets of {self.packet_bytes} bytes fill {symbols} symbols of {carriers} "
                f"subcarriers, and this layout has {found}; change --packet-bytes, --code or the "
                "layout's data_symbols. If the capture is uncoded, evaluate it with its sent bits "
                "(--bits FILE), or with --bits decided"
            )
