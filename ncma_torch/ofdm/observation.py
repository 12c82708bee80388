"""What a demapper sees of a batch of slots."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import torch
from torch import Tensor

from ncma_torch._batch import Batch, convertible
from ncma_torch._checks import check_broadcast, check_device, check_tensor, readable
from ncma_torch.errors import InputError
from ncma_torch.kernels.demap.reference import check_noise
from ncma_torch.kernels.whiten import whiten
from ncma_torch.ofdm.layout import FrameLayout


@convertible
@dataclass(frozen=True)
class Motion(Batch):
    """How the users' channels change within a slot. All is zero in a slot where nobody moves.

    Attributes:
        variation: complex ``[..., users, antennas, training and data symbols, used]``: what adds
            to ``Pilots.channel`` in each cell.
        error: ``[..., antennas, data symbols, used]``: the variance of the sum of the users' gains.
        doppler: ``[..., users]``: the greatest Doppler shift, in cycles per sample.
    """

    variation: Tensor
    error: Tensor
    doppler: Tensor

    @classmethod
    def none(cls, pilots: "Pilots") -> "Motion":
        """Zeros that take no memory, so that still and moving slots have the same shapes."""
        *batch, users, antennas, used = pilots.channel.shape
        symbols, data = pilots.phase.shape[-1], pilots.tones.shape[-2]
        return cls(
            pilots.channel.new_zeros(()).expand(*batch, users, antennas, symbols, used),
            pilots.noise_var.new_zeros(()).expand(*batch, antennas, data, used),
            torch.zeros_like(pilots.drift),
        )


@convertible
@dataclass(frozen=True)
class Pilots(Batch):
    """A frame's received training and pilots, and the front end's estimates from them.

    A user's gain on OFDM symbol t and subcarrier k is modelled as

        phase[t] · exp(j 2π drift τ[t] k / fft_size) · (channel[k] + motion.variation[t, k])

    where τ is the time in samples from the middle of the training. In the shapes, `used` stands
    for the data and pilot subcarriers in ascending order, and `all symbols` for the training
    symbols and then the data symbols.

    Attributes:
        layout: of the frames. It gives the values that were sent.
        training: complex `[..., antennas, training symbols, used]`: as received, after the FFT.
        tones: complex `[..., antennas, data symbols, pilot subcarriers]`: the received pilots.
        channel: complex `[..., users, antennas, used]`: the response during the training.
        phase: complex `[..., users, all symbols]` of magnitude 1: each oscillator's phase.
        frequency_offset: `[..., users]` in cycles per sample.
        drift: `[..., users]`: the error of each sample clock, as a fraction; 1e-6 is 1 ppm fast.
            It is 0 where it is not estimated: in most short frames, and for users who move fast.
        noise_var: `[..., antennas, used]`.
        motion: how the channels change within the slot; all zero if nobody moves. `variation` is
            complex `[..., users, antennas, all symbols, used]`. `error` is the variance of the
            estimation error, summed over the users: `[..., antennas, data symbols, used]`.
            `doppler` is each user's maximum Doppler shift in cycles per sample, `[..., users]`.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> air = nt.waveform_link(nt.transmit(payload, scheme), 20, generator=rng)
        >>> pilots = nt.find_slots(air.samples, nt.air_layout(), users=3).observation.pilots
        >>> list(pilots.channel.shape), round(pilots.noise_var.mean().item())
        ([8, 3, 2, 52], 1)
    """

    layout: FrameLayout
    training: Tensor
    tones: Tensor
    channel: Tensor
    phase: Tensor
    frequency_offset: Tensor
    drift: Tensor
    noise_var: Tensor
    motion: Motion | None = None


def motion_in(pilots: Pilots) -> Motion | None:
    """Its ``motion``, unless it is plain without a wait for a device that nobody moves."""
    if (motion := pilots.motion) is None or not motion.variation.stride(-1):
        return None
    return None if readable(motion.doppler) and not motion.doppler.any() else motion


@convertible
@dataclass(frozen=True)
class Distortion(Batch):
    """How the noise departs from white: ``y = Σ h (gain x + e) + n``, with ``E|e|² = level``.

    Where nothing shows that it does, ``gain`` and ``rest`` are 1 and ``level`` is 0.

    Attributes:
        gain: ``[..., users]``: on the data, against the training. An amplifier lowers it.
        level: ``[..., users]``: what a transmitter adds to its own signal; its EVM, squared.
        rest: ``[..., symbols, 1, antennas]``: the variance of ``n``, over ``noise_var``.
    """

    gain: Tensor
    level: Tensor
    rest: Tensor

    def found(self) -> Tensor:
        """bool ``[...]``: the slots in which it makes a difference."""
        return (self.rest != 1).flatten(-3).any(-1) | ((self.level > 0) | (self.gain != 1)).any(-1)


@convertible
@dataclass(frozen=True, init=False)
class Observation(Batch):
    """The input of a receiver: `y = h x + n` on the data subcarriers of some slots.

    Build one from your own tensors, or take it from `ideal_link` or `find_slots`. Index it to
    take some of its slots. Like `Packets` and `Slots`, it has `to`, `cpu`, `cuda`, `detach` and
    `pin_memory`, and a `DataLoader` collates it.

    Attributes:
        y: complex `[..., symbols, subcarriers, antennas]`: the received values. On the default
            grid, a 64-byte packet fills 22 symbols of 48 subcarriers.
        h: complex `[..., symbols or 1, subcarriers or 1, antennas, users]`: the channel.
        noise_var: the variance of `n`: a number, or a tensor that broadcasts to `y`. It is stored
            with as many axes as `y`, of which the last three may have length 1.
        pilots: from `find_slots`: the received training and pilots, and the estimates from them.
        cover: uint8 `[..., streams, symbols, subcarriers]`, or None. It lets a capture of uncoded
            random bits test a coded receiver: the bits that were sent count as the streams' coded
            bits XOR these. A 2 marks a resource element of the first symbol that belongs to an
            earlier packet.
        distortion: from `find_slots`: the parameters of noise that is not white, as explained
            under `whitened`. `gain` and `level` are `[..., users]`, and `rest` is
            `[..., symbols, 1, antennas]`.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> y, h = torch.full((8, 22, 48, 2), 1j), torch.full((2, 3), 1j)
        >>> seen = nt.Observation(y, h, noise_var=0.25)
        >>> list(seen[:5].h.shape), round(seen.whitened().y.abs().mean().item(), 2)
        ([5, 1, 1, 2, 3], 2.0)
    """

    y: Tensor
    h: Tensor
    noise_var: Tensor
    pilots: Pilots | None
    cover: Tensor | None
    distortion: Distortion | None

    def __init__(
        self,
        y: Tensor,
        h: Tensor,
        noise_var: Tensor | float = 1.0,
        pilots: Pilots | None = None,
        cover: Tensor | None = None,
        distortion: Distortion | None = None,
    ) -> None:
        check_tensor("y", y, "complex", "symbols", "subcarriers", "antennas")
        h, noise_var = align(y, h, noise_var, 3)
        if cover is not None:
            check_tensor("cover", cover, "uint8", "streams", *y.shape[-3:-1])
            shape = (*y.shape[:-3], *cover.shape[-3:])
            check_broadcast("cover", cover, shape)
            cover = cover.to(y.device).expand(shape)
        vars(self).update(y=y, h=h, noise_var=noise_var, pilots=pilots, cover=cover)
        vars(self).update(distortion=_fitting(distortion, y, h))

    @property
    def batch_shape(self) -> torch.Size:
        """The axes of `y` before the symbols."""
        return self.y.shape[:-3]

    def flatten(self) -> "Observation":
        """The same slots, with exactly one batch axis."""
        axes, slots = len(self.batch_shape), self.batch_shape.numel()
        return self if axes == 1 else self.map(lambda t: t.reshape(slots, *t.shape[axes:]))

    def whitened(self) -> "Observation":
        """The same slots with `y` and `h` filtered so that the noise is white, of variance 1.

        A transmitter's distortion reaches the antennas through its own channel. So with a
        `distortion`, the model is `y = Σ_u h_u (gain_u x_u + e_u) + n`. The error `e_u` has the
        variance `level_u`, and `n` has `rest * noise_var`. The covariance over the antennas is
        then `diag(rest noise_var) + Σ_u level_u h_u h_uᴴ`.

        The package's demappers and receivers allow for this by themselves. One of your own can
        start from this result, or ignore it: `noise_var` is the total noise at each antenna. The
        result has no pilots, since those are not filtered.
        """
        flat = self.flatten()
        if readable(noise := flat.noise_var):
            check_noise(noise)
        if (shape := flat.distortion) is None:
            gain = noise.new_ones(len(flat.h), flat.h.shape[-1])
            level = 0 * gain
        else:
            gain, level, noise = shape.gain, shape.level, noise * shape.rest
        y, h = whiten(flat.y, flat.h, noise, level, gain)
        white = Observation(y, h, 1.0, None, flat.cover)
        return white.map(lambda t: t.reshape(*self.batch_shape, *t.shape[1:]))


def distorted_slots(flat: Observation) -> list[int] | None:
    """The slots that need whitening; None where asking would stall a GPU or break a graph."""
    if flat.distortion is None or not len(flat.y):
        return []
    if not all(map(readable, vars(flat.distortion).values())):
        return None
    return np.flatnonzero(flat.distortion.found().numpy()).tolist()


def _fitting(distortion: Distortion | None, y: Tensor, h: Tensor) -> Distortion | None:
    """After ``replace`` with other antennas, users or symbols, the old account no longer holds."""
    if distortion is None:
        return None
    sizes = zip(distortion.rest.shape, y.shape, strict=False)
    cells = distortion.rest.shape[-1] == y.shape[-1] and all(a in (1, b) for a, b in sizes)
    users = (*y.shape[:-3], h.shape[-1])
    if not cells or not distortion.level.shape == distortion.gain.shape == users:
        return None
    return distortion.map(lambda t: t.to(y.device, y.dtype.to_real()))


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
        if math.inf > noise_var > torch.finfo(real).max:
            raise InputError(f"noise_var {noise_var} overflows {real}; use complex128 for y")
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
