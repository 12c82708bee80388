"""The bits of an uncoded capture for which nobody knows what was sent."""

import math

import numpy as np
import torch
from torch import Tensor

from ncma_torch.demapping.joint import JointDemapper
from ncma_torch.demapping.linear import linear_llr
from ncma_torch.modulation.scheme import Scheme, fits_joint
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.observation import Observation


class DecidedBits:
    """Hard decisions on each frame, which stand in for the bits that were sent."""

    def __init__(self, scheme: Scheme, layout: FrameLayout) -> None:
        self.scheme = scheme.replace(equations=scheme.natives)
        self._shape = len(scheme.streams), layout.data_symbols, len(layout.data_subcarriers)
        self._packed: list[bytes] = []

    @torch.no_grad()
    def add(self, frames: Observation) -> None:
        """Decide the next frames, as they were seen on all channels."""
        if fits_joint(self.scheme):
            bits = JointDemapper()(frames, self.scheme) < 0
        else:
            bits = linear_llr(frames, self.scheme, "lmmse") < 0
        self._packed += map(bytes, np.packbits(bits.flatten(1).numpy(force=True), axis=1))

    def of(self, frames: Tensor) -> Tensor:
        """uint8 ``[frames, streams, symbols, subcarriers]``."""
        count = math.prod(self._shape)
        packed = np.frombuffer(b"".join(self._packed[n] for n in frames.tolist()), np.uint8)
        bits = np.unpackbits(packed.reshape(len(frames), -(-count // 8)), axis=1, count=count)
        return torch.from_numpy(bits).to(frames.device).unflatten(1, self._shape)

    def note(self, name: str, channels: int) -> str:
        if not self._packed:
            return f"No bits were decided in {name}, since no frame was found in it."
        weak = (
            " With no more channels than users, many of them may be wrong."
            if channels <= len(self.scheme.users)
            else ""
        )
        return (
            f"The sent bits of {name} are unknown, so they were decided from all its {channels} "
            f"channel(s).{weak} Errors count against those decisions, so a result on all "
            "channels without added noise looks better than it is."
        )
