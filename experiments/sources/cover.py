"""Testing a coded receiver on an uncoded capture.

Any bits that were sent equal a codeword XOR some cover sequence. So choose packets, derive the
cover, and have the receiver flip its LLRs by it: noise and channel are real, and the code is not.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ncma_torch.coding.packet_check import CHECK_BYTES
from ncma_torch.coding.streams import WIDTH, data_symbols, encode_streams
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.config import shipped
from ncma_torch.experiments.settings.layouts import LayoutConfig
from ncma_torch.experiments.sources.truth import map_array
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.observation import Observation, Pilots

NOTE = (
    "The capture is uncoded. Its bits were taken as codewords XOR a cover sequence, which the "
    "receiver removes: the signal is real, and the packets are chosen."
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


def packets_per_frame(layout: FrameLayout, scheme: Scheme, packet_bytes: int) -> int:
    cells = layout.data_symbols * len(layout.data_subcarriers)
    needed = data_symbols(packet_bytes, scheme.code) * WIDTH
    if cells < needed:
        raise InputError(
            f"a packet of {packet_bytes} bytes needs {needed} data cells, and a frame of this "
            f"layout has {cells}; lower --packet-bytes"
        )
    return cells // needed


def covered(
    frames: Observation, sent: Tensor, scheme: Scheme, packet_bytes: int, generator: torch.Generator
) -> list[tuple[Observation, Tensor]]:
    """Cut frames into parts with one packet on each stream: each part's slots and payloads."""
    symbols, parts = data_symbols(packet_bytes, scheme.code), []

    def cut(values: Tensor, first: int) -> Tensor:
        cells = values.expand(*frames.y.shape[:3], *values.shape[3:]).flatten(1, 2)
        return cells[:, first * WIDTH : (first + symbols) * WIDTH].unflatten(1, (symbols, WIDTH))

    for first in range(0, frames.y.shape[1:3].numel() // WIDTH - symbols + 1, symbols):
        shape, device = (*sent.shape[:2], packet_bytes - CHECK_BYTES), generator.device
        payload = torch.randint(256, shape, dtype=torch.uint8, generator=generator, device=device)
        cover = cut(sent.movedim(1, -1), first).movedim(-1, 1) ^ encode_streams(payload, scheme)
        y, h, noise_var = (cut(values, first) for values in (frames.y, frames.h, frames.noise_var))
        pilots = frames.pilots if frames.y.shape[2] == WIDTH else None
        pilots = None if pilots is None else _some_symbols(pilots, first, symbols)
        shaped = frames.distortion and replace(
            frames.distortion, rest=cut(frames.distortion.rest, first)
        )
        parts.append((Observation(y, h, noise_var, pilots, cover, shaped), payload))
    return parts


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
    phase = torch.cat(
        [pilots.phase[..., :training], pilots.phase.narrow(-1, training + first, count)], -1
    )
    return replace(pilots, layout=shorter, tones=pilots.tones.narrow(-2, first, count), phase=phase)
