"""What the front end had to mend in a recording, as notes."""

import math

import torch
from torch import Tensor

from ncma_torch.experiments.sources.tuning import Tuned
from ncma_torch.ofdm.front_end import Slots

_CLIPPED = 0.02  # The share of values at the limit, from which it is worth a note.
_LOOK = 1 << 11  # Samples that are read for that.


class Condition:
    """Sums over the slots of one pass."""

    def __init__(self, signal: Tuned, sample_rate: float) -> None:
        self.signal, self.sample_rate = signal, sample_rate
        self.slots, self.first = 0, 0
        self._toned = self._clicked = self._blanked = 0
        self._tone = 0.0, 0.0
        self._dead = torch.zeros(signal.channels, dtype=torch.int64, device="cpu")

    def add(self, slots: Slots) -> None:
        removed, live = slots.removed, slots.live
        assert removed is not None and live is not None
        if not len(live):
            return
        self.first = self.first if self.slots else max(int(slots.start[0]), 0)
        self.slots += len(live)
        parts = removed.tones, removed.frequency, removed.blanked, live
        tones, frequencies, blanked, live = torch.stack(parts).cpu()  # One wait for a GPU.
        self._dead += (live == 0).sum(0)
        tones, blanked = tones.where((live > 0) & frequencies.isfinite(), 0), blanked.long()
        if toned := int(tones.any(-1).sum()):
            self._toned += toned
            level, antenna = tones.max(-1, keepdim=True)
            frequency = frequencies.gather(-1, antenna)[level > 0].median()
            self._tone = max(self._tone, (float(level[level > 0].median()), float(frequency)))
        self._clicked += int(blanked.any(-1).sum())
        self._blanked += int(blanked.amax(-1).sum())

    def notes(self) -> list[str]:
        name, notes = self.signal.recording.name, []
        of_all = f"of {self.slots:,} slot(s)"
        if self._toned:
            level, frequency = self._tone
            notes.append(
                f"{name} holds a tone at {frequency * self.sample_rate / 1e3:+,.1f} kHz from the "
                f"signal's centre. Tones of {10 * math.log10(level):+z.0f} dB beside the signal "
                f"were removed from {self._toned:,} {of_all}."
            )
        # Among very many samples, noise itself makes a click now and then.
        if self._blanked > 2 + self.slots / 100:
            notes.append(
                f"{name} holds clicks: {self._blanked:,} samples were blanked in "
                f"{self._clicked:,} {of_all}."
            )
        for antenna, count in enumerate(self._dead.tolist()):
            if count > self.slots / 10:
                notes.append(
                    f"Antenna {antenna} of {name} holds only noise, and was left out of {count:,} "
                    f"{of_all}; check its cable and gain."
                )
        for antenna, lag in enumerate(self.signal.lags):
            if lag:
                notes.append(
                    f"Antenna {antenna} of {name} is {round(lag * self.signal.ratio):,} samples "
                    f"late, behind antenna {self.signal.lags.index(0)}. That lag was undone."
                )
        samples = self.signal.recording.read(int(self.first * self.signal.ratio), _LOOK)
        shares = _clipped(samples) if self.slots else []
        if clipped := [str(antenna) for antenna, share in enumerate(shares) if share > _CLIPPED]:
            notes.append(
                f"{name} shows clipping on antenna {', '.join(clipped)}: {max(shares):.0%} of the "
                "values are at the limit. Lower the receiver's gain."
            )
        return notes


def _clipped(samples: Tensor) -> list[float]:
    """Each antenna's share of rails, or else of magnitudes, that stand at their extremes."""
    samples = torch.view_as_complex(torch.view_as_real(samples).nan_to_num(0, 0, 0))
    rails, sizes = torch.view_as_real(samples), samples.abs()
    low, high = rails.aminmax(dim=1, keepdim=True)
    extreme = ((rails == low) | (rails == high)).float().mean((1, 2))
    flat = (sizes > 0.999 * sizes.amax(1, keepdim=True)).float().mean(1)
    shares = zip(torch.maximum(extreme, flat).tolist(), rails, strict=True)
    # A signal of a few converter steps is often at its extremes without being clipped.
    return [share * (share > _CLIPPED and len(line.unique()) > 8) for share, line in shares]
