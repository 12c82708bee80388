"""What a demapper sees of a batch of slots."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import torch
from torch import Tensor

from ncma_torch._batch import Batch
from ncma_torch._checks import check_broadcast, check_device, check_tensor
from ncma_torch.errors import InputError
from ncma_torch.ofdm.layout import FrameLayout


@dataclass(frozen=True)
class Pilots(Batch):
    """The received cells whose content ``layout`` gives, and what was estimated from them.

    Attributes:
        training: complex ``[..., antennas, training symbols, used subcarriers]``.
        tones: complex ``[..., antennas, data symbols, pilot subcarriers]``.
        channel: complex ``[..., users, antennas, used subcarriers]``, without phase and drift.
        phase: unit complex ``[..., users, training and data symbols]``.
        frequency_offset: ``[..., users]`` in cycles per sample.
        drift: ``[..., users]``: by what fraction each user's sample clock is fast.
        noise_var: ``[..., antennas, used subcarriers]``.
    """

    layout: FrameLayout
    training: Tensor
    tones: Tensor
    channel: Tensor
    phase: Tensor
    frequency_offset: Tensor
    drift: Tensor
    noise_var: Tensor


@dataclass(frozen=True, init=False)
class Observation(Batch):
    """``y = h x + noise`` on the data subcarriers. Index it to take some of its slots.

    Attributes:
        y: complex ``[..., symbols, subcarriers, antennas]``.
        h: complex ``[..., symbols or 1, subcarriers or 1, antennas, users]``.
        noise_var: a number, or a tensor that broadcasts to ``y``. It is kept with all of ``y``'s
            axes, the last three of which may have length 1.
        pilots: present if the observation comes from samples.
        cover: uint8 ``[..., streams, symbols, subcarriers]``, if the sent bits are the streams'
            XOR these. That lets an uncoded capture test a coded receiver.
    """

    y: Tensor
    h: Tensor
    noise_var: Tensor
    pilots: Pilots | None
    cover: Tensor | None

    def __init__(
        self,
        y: Tensor,
        h: Tensor,
        noise_var: Tensor | float = 1.0,
        pilots: Pilots | None = None,
        cover: Tensor | None = None,
    ) -> None:
        check_tensor("y", y, "complex", "symbols", "subcarriers", "antennas")
        h, noise_var = align(y, h, noise_var, 3)
        if cover is not None:
            check_tensor("cover", cover, "uint8", "streams", *y.shape[-3:-1])
            shape = (*y.shape[:-3], *cover.shape[-3:])
            check_broadcast("cover", cover, shape)
            cover = cover.expand(shape)
        for name, value in zip(_FIELDS, (y, h, noise_var, pilots, cover), strict=True):
            object.__setattr__(self, name, value)

    @property
    def batch_shape(self) -> torch.Size:
        return self.y.shape[:-3]

    def flatten(self) -> "Observation":
        """With exactly one batch axis."""
        axes, slots = len(self.batch_shape), self.batch_shape.numel()
        return self if axes == 1 else self.map(lambda t: t.reshape(slots, *t.shape[axes:]))


_FIELDS = ("y", "h", "noise_var", "pilots", "cover")


def align(y: Tensor, h: Tensor, noise_var: Tensor | float, axes: int) -> tuple[Tensor, Tensor]:
    """Check ``h`` and ``noise_var``, and give them all of ``y``'s axes before its last ``axes``."""
    if not y.shape[-1]:
        raise InputError(f"y must have at least one antenna, got shape {list(y.shape)}")
    check_tensor("h", h, "complex", y.shape[-1], "users")
    check_broadcast("h", h, (*y.shape, h.shape[-1]))
    check_device("h", h, "y", y)
    real = torch.float64 if y.dtype == torch.complex128 else torch.float32
    if isinstance(noise_var, np.ndarray) and noise_var.dtype.kind in "iuf":
        noise_var = torch.tensor(noise_var.copy())
    if isinstance(noise_var, Tensor):
        if noise_var.dtype in (torch.int32, torch.int64):
            noise_var = noise_var.to(real)
        check_tensor("noise_var", noise_var, "float")
        check_broadcast("noise_var", noise_var, y.shape)
        noise = noise_var.to(y.device, real)
    elif isinstance(noise_var, (float, int, Real)) and noise_var > 0:
        noise = torch.full((), float(noise_var), dtype=real, device=y.device)
    else:
        raise InputError(f"noise_var must be a positive number or a tensor, got {noise_var!r:.80}")
    batch = y.shape[:-axes]
    h, noise = (
        h.to(y.dtype)[(None,) * (y.ndim + 1 - h.ndim)],
        noise[(None,) * (y.ndim - noise.ndim)],
    )
    return h.expand(*batch, *h.shape[-axes - 1 :]), noise.expand(*batch, *noise.shape[-axes:])


def check_observation(observation: object) -> None:
    if not isinstance(observation, Observation):
        received = type(observation).__name__
        raise InputError(f"observation must be Observation(y, h, noise_var), got {received}")
