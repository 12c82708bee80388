"""Fading channels, drawn anew for each slot, user and antenna."""

import inspect
import math

import torch
from torch import Tensor, nn

from ncma_torch._checks import described, readable
from ncma_torch._precision import own_precision
from ncma_torch.channel.noise import complex_normal
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.ofdm.modulator import power, rotation

CHANNELS = ("balanced", "rayleigh", "multipath", "awgn")
_TAPS = 4


class Fading(nn.Module):
    """A channel of unit mean power.

    `forward(slots, antennas, users, frequencies, generator)` draws the complex response
    `[slots, antennas, users, frequencies or 1]`, at `frequencies` in cycles per sample.

    Args:
        name: `"rayleigh"` is one complex Gaussian gain. `"balanced"` scales each user's gains
            to a mean power of 1 over the antennas, as power control would. `"multipath"` has
            four Rayleigh taps a sample apart, each with 1/e of the power of the one before:
            `h(f) = Σ g[d] exp(-j 2π d f)`. With `"awgn"` every gain is 1.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> rng = torch.Generator().manual_seed(0)
        >>> h = nt.Fading("multipath")(1000, 2, 3, torch.fft.fftfreq(64), rng)
        >>> list(h.shape), round(h.abs().square().mean().item(), 1)
        ([1000, 2, 3, 64], 1.0)
    """

    def __init__(self, name: str = "balanced") -> None:
        super().__init__()
        if name not in CHANNELS:
            raise unknown_choice("channel", name, CHANNELS)
        self.name = name

    def forward(
        self, slots: int, antennas: int, users: int, frequencies: Tensor, generator: torch.Generator
    ) -> Tensor:
        """The response ``[slots, antennas, users, frequencies or 1]``.

        Args:
            frequencies: in cycles per sample. The result follows their device and precision.
        """
        taps = _TAPS if self.name == "multipath" else 1
        shape, dtype = (slots, antennas, users, taps), frequencies.dtype.to_complex()
        if self.name == "awgn":
            return frequencies.new_ones(shape, dtype=dtype)
        gains = complex_normal(shape, generator, frequencies.device, dtype)
        if self.name == "balanced":
            return gains * power(gains).mean(1, keepdim=True).rsqrt()
        if self.name == "rayleigh":
            return gains
        delays = torch.arange(taps).to(frequencies)[:, None]
        paths = (-delays).softmax(0).sqrt() * rotation(-2 * math.pi * delays * frequencies)
        # As a product of real matrices, which is several times faster on a CPU.
        basis = torch.view_as_real(torch.stack([paths, 1j * paths], 1)).view(2 * taps, -1)
        with own_precision(frequencies.device):
            rails = torch.view_as_real(gains).flatten(-2) @ basis
        return torch.view_as_complex(rails.unflatten(-1, (-1, 2)))


def draw_channel(
    channel: nn.Module | str,
    shape: tuple[int, int, int],
    frequencies: Tensor,
    generator: torch.Generator,
) -> Tensor:
    """Call a channel for ``shape``'s slots, antennas and users, and check what it returns."""
    fading = channel if isinstance(channel, nn.Module) else Fading(channel)
    name, arguments = type(fading).__name__, (*shape, frequencies, generator)
    try:
        inspect.signature(fading.forward).bind(*arguments)
    except TypeError:
        raise InputError(
            f"the channel {name} must have forward(slots, antennas, users, frequencies, generator)"
        ) from None
    h, count = fading(*arguments), len(frequencies)
    if not isinstance(h, Tensor) or h.shape not in ((*shape, count), (*shape, 1)):
        raise InputError(
            f"the channel {name} must return [slots, antennas, users, frequencies or 1], here "
            f"{[*shape, count]} or {[*shape, 1]}, but it gave {described(h)}"
        )
    if not isinstance(fading, Fading) and readable(h) and not h.detach().sum().isfinite():
        raise InputError(f"the channel {name} gave values that are not finite")
    return h.to(frequencies.device, frequencies.dtype.to_complex())
