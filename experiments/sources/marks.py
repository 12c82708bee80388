"""Marks by which a slot is known again in a copy, whatever its scale and sample format.

A mark is the signs of a spectrum: that of four stretches of the frame, summed, on two antennas.
Two slots agree in it only if both their payloads and their channels do. It is too short and too
mixed to give away either, and a tone or DC changes only a few of its bits.
"""

import torch
from torch import Tensor

from ncma_torch.experiments.sources.captures import Capture

BITS = 256
_WINDOW, _WINDOWS = 256, 4
_SAMPLES_AT_ONCE = 1 << 19


def marks_at(capture: Capture, starts: Tensor) -> Tensor:
    """bool ``[slots, BITS]``, from ascending starts in the signal's samples."""
    signal, layout = capture.signal, capture.layout
    last = max(layout.length - _WINDOW, 0)
    offsets = torch.linspace(min(layout.training_length, last), last, _WINDOWS).long()
    # Slots that lie close together are read in one piece.
    near = max(_SAMPLES_AT_ONCE // signal.channels, 1)
    jumps = starts.diff(prepend=starts[:1]) > 8 * layout.length
    counts = (starts // near + jumps.cumsum(0)).unique_consecutive(return_counts=True)[1]
    parts = [torch.empty(0, BITS, dtype=torch.bool)]
    for some in starts.clamp(min=0).split(counts.tolist()):
        first, count = int(some[0]), int(some[-1] - some[0]) + last + _WINDOW
        samples = signal.read(first, count)
        samples = samples[:2].expand(2, -1)
        if samples.shape[1] < count:
            samples = torch.nn.functional.pad(samples, (0, count - samples.shape[1]))
        windows = samples.unfold(1, _WINDOW, 1)[:, some[:, None] - first + offsets]
        summed = torch.view_as_real(windows).sum(2).nan_to_num(0, 0, 0)
        spectra = torch.fft.fft(torch.view_as_complex(summed) * torch.hann_window(_WINDOW))
        middle = spectra.roll(BITS // 4, -1)[..., : BITS // 2 : 2]
        parts.append(torch.view_as_real(middle).transpose(0, 1).flatten(1) > 0)
    return torch.cat(parts)


def differing(first: Tensor, second: Tensor) -> Tensor:
    """The share of the bits in which each of the first marks differs from each of the second."""
    return 0.5 - (2 * first.float() - 1) @ (2 * second.float() - 1).T / (2 * BITS)
