"""Fading drawn from measured frequency responses."""

import copy

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_tensor
from ncma_torch._transfer import upload
from ncma_torch.channel.noise import check_generator
from ncma_torch.errors import InputError
from ncma_torch.ofdm.air_format import air_layout
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.modulator import power


class MeasuredFading(nn.Module):
    """A channel that is drawn from measured frequency responses. It is constant within a slot.

    In each slot, every user gets a random snapshot, and no two users get the same location. The
    responses are interpolated linearly between the tones. A link with fewer antennas takes the
    first ones. Each location is scaled to unit mean power over those antennas and the link's data
    subcarriers. It is called like `Fading`, but takes no `times`.

    Args:
        h: complex `[snapshots, antennas, tones]`.
        frequencies: `[tones]` in cycles per sample from the centre, ascending. They must span the
            data subcarriers.
        location: int64 `[snapshots]`: a number for the place where each was taken. There must be
            at least as many places as users.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> rng, tones = torch.Generator().manual_seed(0), torch.linspace(-0.5, 0.5, 65)
        >>> measured = torch.full((3, 2, 65), 5j)
        >>> h = nt.MeasuredFading(measured, tones, torch.arange(3))(8, 2, 3, tones, rng)
        >>> list(h.shape), round(h.abs().mean().item(), 2)
        ([8, 2, 3, 65], 1.0)
    """

    def __init__(self, h: Tensor, frequencies: Tensor, location: Tensor) -> None:
        super().__init__()
        check_tensor("h", h, "complex", "snapshots", "antennas", "tones")
        check_tensor("frequencies", frequencies, "float", h.shape[-1])
        check_tensor("location", location, "int64", len(h))
        if h.ndim != 3 or frequencies.ndim != 1 or location.ndim != 1 or not h.numel():
            raise InputError(f"h must have shape [snapshots, antennas, tones], got {list(h.shape)}")
        if not h.isfinite().all() or not (frequencies.diff() > 0).all():
            raise InputError("h must be finite, and its frequencies must ascend")
        self.frequencies = frequencies.cpu().double()
        location, order = location.cpu().sort(stable=True)
        self.counts, self.h = location.unique(return_counts=True)[1], h.cpu()[order]
        self.levels = self._levels(_band(air_layout()))

    def _on(self, layout: FrameLayout) -> "MeasuredFading":
        """The same measurements, scaled for the data subcarriers of a layout."""
        data = _band(layout)
        if not self.frequencies[0] <= data[0] < data[-1] <= self.frequencies[-1]:
            raise InputError(
                "the measured channel does not cover the whole signal band; lower the sample rate"
            )
        if data.equal(_band(air_layout())):
            return self
        scaled = copy.copy(self)
        scaled.levels = self._levels(data)
        return scaled

    def _levels(self, data: Tensor) -> Tensor:
        places = torch.arange(len(self.counts), device="cpu").repeat_interleave(self.counts)
        levels = power(self._interpolate(self.h, data)).mean(-1)
        levels = levels.new_zeros(len(self.counts), self.h.shape[1]).index_add(0, places, levels)
        if not (levels > 0).all():
            raise InputError("h is zero for an antenna at some location; take that one out")
        return levels / self.counts[:, None]

    def check(self, antennas: int, users: int) -> None:
        if antennas > self.h.shape[1] or users > len(self.counts):
            raise InputError(
                f"the measured channel has {self.h.shape[1]} antennas and {len(self.counts)} "
                f"locations, too few for {antennas} antennas and {users} users"
            )

    def forward(
        self, slots: int, antennas: int, users: int, frequencies: Tensor, generator: torch.Generator
    ) -> Tensor:
        self.check(antennas, users)
        check_generator(generator)
        draws = torch.rand(
            slots, len(self.counts) + users, generator=generator, device=generator.device
        )
        order, within = draws.cpu().split([len(self.counts), users], 1)
        place = order.topk(users).indices
        snapshot = self.counts.cumsum(0)[place] - 1 - (within * self.counts[place]).long()
        scale = self.levels[:, :antennas].mean(1).rsqrt()[place]
        h = (self.h[snapshot, :antennas] * scale[..., None, None]).transpose(1, 2)
        return self._interpolate(
            upload(h, frequencies.device, frequencies.dtype.to_complex()), frequencies
        )

    def _interpolate(self, h: Tensor, wanted: Tensor) -> Tensor:
        tones = upload(self.frequencies, wanted.device, wanted.dtype)
        above = torch.searchsorted(tones, wanted).clamp(1, len(tones) - 1)
        share = ((wanted - tones[above - 1]) / tones.diff()[above - 1]).clamp(0, 1).to(h.real.dtype)
        return h[..., above - 1] * (1 - share) + h[..., above] * share


def _band(layout: FrameLayout) -> Tensor:
    data = sorted(layout.data_subcarriers)
    return torch.tensor(data, dtype=torch.float64, device="cpu") / layout.fft_size
