"""The last slots of a recording, which a late antenna no longer holds."""

from dataclasses import replace

import torch

from ncma_torch.experiments.sources.spliced import Spliced
from ncma_torch.ofdm.cleaning import cleaned
from ncma_torch.ofdm.detection import clean
from ncma_torch.ofdm.front_end import Slots, observe_slots
from ncma_torch.ofdm.layout import FrameLayout


def without_cut_antennas(slots: Slots, signal: Spliced, layout: FrameLayout) -> Slots:
    """The last slots may end after a late antenna's samples do. The others then decode them."""
    if not (lags := signal.at(signal.samples).lags) or slots.live is None:
        return slots
    late = slots.start.new_tensor(lags)
    cut = (slots.start[:, None] + late + layout.length > signal.samples + layout.prefix) & (
        late > 0
    )
    live = slots.live & ~cut
    at = (cut.any(-1) & live.any(-1) & (slots.start >= 0)).nonzero()[:, 0]
    if not len(at):
        return slots
    some, samples = slots[at], []
    for start in some.start.tolist():
        read = signal.read(start, layout.length)
        samples.append(torch.nn.functional.pad(read, (0, layout.length - read.shape[1])))
    frames = clean(cleaned(torch.stack(samples).to(at.device), layout).samples)
    places = torch.arange(len(at), device=at.device), 0 * at, some.common_offset, some.present
    seen = observe_slots(frames, *places, layout, live[at])
    return replace(
        slots, observation=slots.observation.map(lambda a, b: a.index_copy(0, at, b), seen)
    )
