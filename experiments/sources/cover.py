"""Testing a coded receiver on an uncoded capture.

Any bits that were sent equal a codeword XOR some scrambling sequence, which is called the cover. So
we choose packets, derive the cover, and have the receiver flip its LLRs by it. The noise and the
channel are real, and the code is not.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ncma_torch.coding.cell_map import FOREIGN, CellMap
from ncma_torch.coding.streams import encode_codewords
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.layouts import LayoutConfig
from ncma_torch.experiments.settings.locations import shipped
from ncma_torch.experiments.settings.sent import FrameFormat
from ncma_torch.experiments.sources.truth import map_array
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.observation import Motion, Observation, Pilots, motion_in

NOTE = (
    "The capture is uncoded. To test coded receivers on it, random packets were encoded, and the "
    "sent bits were taken as those codewords XOR a known scrambling (a cover sequence), which the "
    "receiver removes. The channel and the noise are real; the packets are not."
)


class SentBits:
    """A ``.npy`` file of ``[users, symbols, data subcarriers, bits]``, or of one such a frame."""

    def __init__(self, path: Path, scheme: Scheme, layout: FrameLayout) -> None:
        shape = _shape(scheme, layout)
        if not os.path.exists(path):
            raise InputError(
                f"cannot read the sent bits from {path}: there is no such file; "
                "give --bits a .npy file, or 'decided'"
            )
        array = map_array(path, "the sent bits")
        if array.ndim > 5 or list(array.shape[-4:]) != shape or array.dtype.kind not in "buif":
            raise InputError(
                f"{path} must hold bits of shape {shape} for this layout, or one such for each "
                f"frame, got {array.dtype} of shape {list(array.shape)}; if the capture has "
                "another frame or other users, give its --layout and --scheme"
                + _fitting_layout(list(array.shape[-4:]), shape)
            )
        self.path, self.scheme = path, scheme
        self.frames = len(array) if array.ndim == 5 else None

    def of(self, frames: Tensor) -> Tensor:
        """uint8 ``[frames, streams, symbols, subcarriers]``."""
        array = map_array(self.path, "the sent bits")
        values = array[None] if self.frames is None else array[frames.numpy(force=True)]
        if not ((values == 0) | (values == 1)).all():
            raise InputError(f"{self.path} must hold only 0 and 1, with 0 for a positive value")
        bits = torch.from_numpy(np.array(values, np.uint8)).to(frames.device).movedim(-1, 2)
        streams = [bits[:, user, :count] for user, count in enumerate(self.scheme.user_streams)]
        return torch.cat(streams, 1).expand(len(frames), -1, -1, -1)


def _shape(scheme: Scheme, layout: FrameLayout) -> list[int]:
    cells = layout.data_symbols, len(layout.data_subcarriers)
    return [len(scheme.users), *cells, max(scheme.user_streams)]


def _fitting_layout(found: list[int], wanted: list[int]) -> str:
    """The end of a message: a shipped layout that takes bits of the shape that was found."""
    for name, path in shipped(LayoutConfig.folder).items():
        other = LayoutConfig.load(path)
        if other.scheme and _shape(other.scheme, other.layout()) == found != wanted:
            return f" (that shape fits --layout {name})"
    return ""


def frame_cells(sent: FrameFormat) -> CellMap:
    """The whole frame, which has room for at least one packet."""
    layout, sizes = sent.layout, sent.scheme.codewords(sent.scheme.natives).sizes(sent.packet_bytes)
    cells = CellMap(sizes, layout.data_symbols, len(layout.data_subcarriers))
    if not cells.packets:
        raise InputError(
            f"a packet of {sent.packet_bytes} bytes needs {cells.bits} resource elements for data, "
            f"and a frame of this layout has {cells.symbols * cells.carriers}; lower --packet-bytes"
        )
    return cells


def covered(
    frames: Observation, bits: Tensor, sent: FrameFormat, number: int, generator: torch.Generator
) -> tuple[Observation, Tensor, slice]:
    """The symbols that hold one of a frame's packets: their observation, payloads and place."""
    first, cells = frame_cells(sent).packet(number)
    symbols, words = slice(first, first + cells.symbols), sent.scheme.codewords(sent.scheme.natives)
    shape, device = (*bits.shape[:2], sent.payload_bytes), generator.device
    payload = torch.randint(256, shape, dtype=torch.uint8, generator=generator, device=device)
    cover = bits[:, :, symbols] ^ encode_codewords(payload, words, cells)
    cover[:, :, 0].masked_fill_(cells.places(device)[0] < 0, FOREIGN)

    def cut(values: Tensor) -> Tensor:
        return values if values.shape[1] == 1 else values[:, symbols]

    pilots = frames.pilots and _some_symbols(frames.pilots, first, cells.symbols)
    shaped = frames.distortion and replace(frames.distortion, rest=cut(frames.distortion.rest))
    y, h, noise_var = map(cut, (frames.y, frames.h, frames.noise_var))
    return Observation(y, h, noise_var, pilots, cover, shaped), payload, symbols


def _some_symbols(pilots: Pilots, first: int, count: int) -> Pilots:
    """As of a frame in which a longer gap takes the place of the earlier data symbols."""
    layout, training = pilots.layout, pilots.training.shape[-2]
    shorter = replace(
        layout,
        data_symbols=count,
        gap=layout.gap + first * (layout.fft_size + layout.prefix),
        pilots=tuple(
            rows[first % len(rows) :] + rows[: first % len(rows)] for rows in layout.pilots
        ),
    )

    def some(values: Tensor, axis: int) -> Tensor:
        parts = values.narrow(axis, 0, training), values.narrow(axis, training + first, count)
        return torch.cat(parts, axis)

    tones, phase = pilots.tones.narrow(-2, first, count), some(pilots.phase, -1)
    part = replace(pilots, layout=shorter, tones=tones, phase=phase)
    if (motion := motion_in(pilots)) is None:
        return replace(part, motion=Motion.none(part))
    variation, error = some(motion.variation, -2), motion.error.narrow(-2, first, count)
    return replace(part, motion=Motion(variation, error, motion.doppler))
