"""A recording together with what is known of its contents."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace

import torch
from torch import Tensor

from ncma_torch.coding.cell_map import data_symbols
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.reading import CaptureSettings
from ncma_torch.experiments.sources.condition import Condition
from ncma_torch.experiments.sources.lags import find_lags, look_uneven, without_cut_antennas
from ncma_torch.experiments.sources.scanning import Progress, scan
from ncma_torch.experiments.sources.stored import frame_format_of
from ncma_torch.experiments.sources.tuning import tuned
from ncma_torch.hw import Recording
from ncma_torch.ofdm.front_end import Slots

_SAMPLE_RATE = 5e6


class Capture:
    """``condition`` and ``cut`` are what the last pass over its slots saw."""

    def __init__(self, recording: Recording, settings: CaptureSettings) -> None:
        tuning = settings.signal_rate, settings.signal_offset, bool(settings.swap_iq)
        self.recording, self.signal = recording, tuned(recording, _SAMPLE_RATE, *tuning)
        self.sample_rate = settings.signal_rate or recording.sample_rate or _SAMPLE_RATE
        self.condition, self._in_step = Condition(self.signal, self.sample_rate), False
        self.sent = sent = frame_format_of(recording, settings)
        self.scheme, self.layout, self.users = sent.scheme, sent.layout, sent.users
        self.packet_bytes, self.cut, self._batch = sent.packet_bytes, 0, settings.batch

    def slots(
        self,
        prepare: Callable[[Tensor], Tensor] | None = None,
        progress: Progress | None = None,
        device: torch.device | None = None,
    ) -> Generator[Slots, None, None]:
        """The whole slots, block by block, with starts in the file's samples.

        The arguments are those of :func:`scan`. A pass without ``prepare`` is the one in the notes.
        """
        if prepare is None:
            self.condition, self.cut = Condition(self.signal, self.sample_rate), 0
        options = self.signal, self.layout, self.users, prepare, progress, device
        with closing(scan(*options, batch=self._batch)) as blocks:
            for found in blocks:
                slots = found.only_whole()
                if prepare is None:
                    if self._aligned(slots):
                        blocks.close()
                        yield from self.slots(None, progress, device)
                        return
                    self.cut += len(found.start) - len(slots.start)
                    self.condition.add(slots)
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

    def check_coded(self) -> None:
        carriers, found = len(self.layout.data_subcarriers), self.layout.data_symbols
        if (symbols := data_symbols(self.packet_bytes, self.scheme.code, carriers)) != found:
            raise InputError(
                f"packets of {self.packet_bytes} bytes fill {symbols} symbols of {carriers} "
                f"subcarriers, and this layout has {found}; change --packet-bytes, --code or the "
                "layout's data_symbols, or evaluate an uncoded capture with its --bits FILE or "
                "with --bits decided"
            )
