"""Fading channels, drawn anew for each slot, user and antenna."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ncma_torch._checks import described
from ncma_torch._constants import traced_constant
from ncma_torch._transfer import upload
from ncma_torch.channel import tdl
from ncma_torch.channel.doppler import jakes
from ncma_torch.channel.fading_settings import as_text, read_settings
from ncma_torch.channel.noise import complex_normal
from ncma_torch.errors import InputError
from ncma_torch.kernels.radio.stages import response
from ncma_torch.ofdm.modulator import power, rotation

SAMPLE_RATE = 5e6
_TAPS = 4


class Fading(nn.Module):
    """A fading channel of unit mean power, drawn anew for each slot.

    Calling it draws the response `h(t, f) = Σ_d g_d(t) exp(-j 2π delay_d f)`, summed over the
    taps d. Taps, users and antennas fade independently. The channels are:

    - `"rayleigh"`: one complex Gaussian tap.
    - `"balanced"`: the same, but each user's gains at time 0 are scaled to a mean power of 1 over
      the antennas, as power control would do.
    - `"multipath"`: four Rayleigh taps one sample apart, each with 1/e of the power of the last.
    - `"tdl-a"` to `"tdl-e"`: the tapped delay lines of 3GPP TR 38.901.
    - `"awgn"`: every gain is 1.

    Args:
        name: one of those. The other arguments may follow it after commas, as in
            `"tdl-c,doppler_hz=0/300/300"`, where slashes separate the users' values.
        delay_spread_ns: the RMS delay spread of a TDL channel, by default 100.
        doppler_hz: the maximum Doppler shift `f_D`: one value for all users, or one for each. A
            tap's correlation over time is `J0(2π f_D Δt)`, as in Jakes' model. The line of sight
            of TDL-D and TDL-E is shifted by `0.7 f_D`.
        sample_rate: in Hz. By default it is the link's, and 5e6 outside a link.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> rng, tones = torch.Generator().manual_seed(0), torch.fft.fftfreq(64)
        >>> h = nt.Fading("multipath")(1000, 2, 3, tones, rng)
        >>> list(h.shape), round(h.abs().square().mean().item(), 1)
        ([1000, 2, 3, 64], 1.0)
        >>> car = nt.Fading("tdl-c", delay_spread_ns=300, doppler_hz=400, sample_rate=5e6)
        >>> list(car(10, 2, 3, tones, rng, times=80 * torch.arange(22)).shape)
        [10, 2, 3, 22, 64]
    """

    # An object holds only what differs from these, since stored results name it by its state.
    delay_spread_ns: float | None = None
    doppler_hz: float | tuple[float, ...] = 0.0
    sample_rate: float | None = None

    def __init__(
        self,
        name: str = "balanced",
        *,
        delay_spread_ns: float | None = None,
        doppler_hz: float | Sequence[float] | None = None,
        sample_rate: float | None = None,
    ) -> None:
        super().__init__()
        self.name, values = read_settings(name, delay_spread_ns, doppler_hz, sample_rate)
        vars(self).update(values)

    def extra_repr(self) -> str:
        """The channel as the option `--channel` takes it."""
        return as_text(self.name, vars(self))

    def forward(
        self,
        slots: int,
        antennas: int,
        users: int,
        frequencies: Tensor,
        generator: torch.Generator,
        times: Tensor | None = None,
    ) -> Tensor:
        """Draw complex responses `[slots, antennas, users, frequencies]`.

        The last axis has length 1 if the channel is flat.

        Args:
            slots: how many independent draws to make.
            antennas: of the base station.
            users: how many there are.
            frequencies: in cycles per sample. The result follows their device and precision.
            generator: the source of all randomness.
            times: in samples; by default the response is that at time 0. With them, the result
                is `[slots, antennas, users, times, frequencies]`.
        """
        gains = self._gains((slots, antennas, users), frequencies, generator, _times(times))
        h = self._response(gains, frequencies)
        return h if times is None else h.expand(-1, -1, -1, len(times), -1)

    @property
    def _rate(self) -> float:
        return self.sample_rate or SAMPLE_RATE

    @property
    def _fastest(self) -> float:
        """The greatest Doppler shift of any user, in cycles per sample."""
        hertz = self.doppler_hz
        return (max(hertz) if isinstance(hertz, tuple) else hertz) / self._rate

    @property
    def _delays(self) -> list[float]:
        """Of the taps, in samples."""
        if self.delay_spread_ns is None:
            return list(range(_TAPS if self.name == "multipath" else 1))
        return [delay * 1e-9 * self.delay_spread_ns * self._rate for delay, _ in tdl.TDL[self.name]]

    def _check(self, users: int) -> None:
        if isinstance(self.doppler_hz, tuple) and len(self.doppler_hz) != users:
            raise InputError(
                f"doppler_hz has {len(self.doppler_hz)} values, but there are {users} user(s); "
                "give one for each, or one for all"
            )

    def _gains(
        self,
        shape: tuple[int, int, int],
        like: Tensor,
        generator: torch.Generator,
        times: Tensor | None,
    ) -> Tensor:
        """The taps at unit power: ``[*shape, taps]``, or ``[*shape, times or 1, taps]``."""
        self._check(shape[2])
        size, dtype = (*shape, len(self._delays)), like.dtype.to_complex()
        if self.name == "awgn":
            gains = like.new_ones(size, dtype=dtype)
        else:
            gains = complex_normal(size, generator, like.device, dtype)
        if self.name == "balanced":
            gains = gains * power(gains).mean(1, keepdim=True).rsqrt()
        if self.name in tdl.LINE_OF_SIGHT:
            gains[..., 0] = rotation(gains[..., 0].angle())
        if times is None or not self._fastest:
            return gains if times is None else gains[..., None, :]
        hertz = torch.tensor(self.doppler_hz, dtype=times.dtype, device="cpu")
        cycles = hertz.view(-1, 1) / self._rate * times
        moving = jakes(gains, cycles, generator)
        if self.name in tdl.LINE_OF_SIGHT:
            turn = upload((tdl.LINE_OF_SIGHT_SHIFT * cycles).frac(), like.device, like.dtype)
            moving[..., 0] = gains[..., :1] * rotation(2 * math.pi * turn)
        return moving

    def _response(self, gains: Tensor, frequencies: Tensor) -> Tensor:
        """From ``[..., taps]`` to ``[..., frequencies or 1]``."""
        if gains.shape[-1] == 1:
            return gains
        return response(gains, paths(self.name, tuple(self._delays), frequencies))


def paths(name: str, delays: tuple[float, ...], frequencies: Tensor) -> Tensor:
    """``[taps, frequencies]``: the response of each tap of a channel, at its mean power."""
    phases, sizes = _profile(name, delays, frequencies.dtype, frequencies.device)
    return sizes * rotation(phases * frequencies)


@traced_constant
def _profile(
    name: str, delays: tuple[float, ...], dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """``[taps, 1]`` each: the phase at one cycle per sample, and the amplitude."""
    lates = torch.tensor(delays, dtype=dtype, device=device)[:, None]
    levels = -lates  # The logarithms of the powers.
    if name in tdl.TDL:
        levels = lates.new_tensor([[db * math.log(10) / 10] for _, db in tdl.TDL[name]])
    return -2 * math.pi * lates, levels.softmax(0).sqrt()


def _times(times: object) -> Tensor | None:
    """As float64 on the CPU, since their values decide how much is drawn."""
    if times is None:
        return None
    if not isinstance(times, Tensor) or times.ndim != 1 or times.is_complex() or not len(times):
        raise InputError(f"times must be a real tensor [times] in samples, got {described(times)}")
    if times.is_meta:
        return torch.zeros(len(times), dtype=torch.float64, device="cpu")
    if not (times := times.detach().to("cpu", torch.float64)).isfinite().all():
        raise InputError("times must be finite")
    return times
