"""Zadoff-Chu preambles, their correlation and their detection."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ncma_torch._checks import check_count, check_tensor, make_plain
from ncma_torch.errors import InputError
from ncma_torch.ofdm.modulator import power, rotation

MAX_LENGTH = 2048


def zadoff_chu(length: int = 257, root: int = 1) -> Tensor:
    """The sequence ``z[m] = exp(-jπ root m (m+1) / length)``, orthogonal to its cyclic shifts.

    Args:
        length: odd, from 3 to 2,047.
        root: from 1 to ``length − 1``; it shares no factor with ``length``.

    Returns:
        complex64 ``[length]``.

    Examples:
        >>> import ncma_torch as nt
        >>> z = nt.zadoff_chu(257)
        >>> [round(z.vdot(z.roll(lag)).abs().item()) for lag in range(3)]
        [257, 0, 0]
    """
    length = check_count("length", length, 3, MAX_LENGTH)
    root = check_count("root", root, 1, length - 1)
    if length % 2 == 0:
        raise InputError(f"length must be odd, such as 257 or 839, got {length}")
    if math.gcd(root, length) > 1:
        raise InputError(f"root must share no factor with the length {length}, got {root}")
    m = torch.arange(length)
    steps = root * m * (m + 1) % (2 * length)
    return rotation(steps.double() * (-math.pi / length)).to(torch.complex64)


def detection_threshold(false_alarm: float, lags: int, antennas: int) -> float:
    """The level that unit noise passes at any of ``lags`` lags with probability ``false_alarm``.

    Correlation with a Zadoff-Chu sequence is unitary. So under noise the lags are independent,
    and each one's power, summed over the antennas, is Gamma distributed.
    """
    from scipy.special import gammainccinv

    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must lie between 0 and 1, got {false_alarm!r}")
    check_count("lags", lags, 1, MAX_LENGTH)
    check_count("antennas", antennas, 1, 1 << 16)
    return float(gammainccinv(antennas, -math.expm1(math.log1p(-false_alarm) / lags)))


@dataclass(frozen=True)
class Preambles:
    """Random access preambles: the cyclic shifts of one Zadoff-Chu sequence, and their detector.

    Preamble i is the sequence delayed by `i * spacing` samples. The detector correlates with the
    sequence, and adds up the antennas' powers. It reports preamble i if any of the `spacing` lags
    from `i * spacing` on passes a threshold. Under noise each lag's power is an independent Gamma
    variable, so the threshold for a false alarm rate is exact.

    The methods take received samples `y`, complex `[..., antennas, length]`. They must be scaled
    to noise of unit variance, and have no cyclic prefix.

    Attributes:
        length: of the `zadoff_chu` sequence.
        root: of that sequence.
        spacing: the samples from one preamble to the next. It must exceed a user's delay plus
            that of the channel's last path.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> bank = nt.Preambles()
        >>> sent = bank.waveform(torch.tensor([2 * 20, 7 * 20 + 3]))  # Preamble 7 is 3 late.
        >>> bank.detect(sent.sum(0, keepdim=True)).nonzero().flatten().tolist()
        [2, 7]
    """

    length: int = 257
    root: int = 1
    spacing: int = 20

    def __post_init__(self) -> None:
        make_plain(self)
        zadoff_chu(self.length, self.root)
        check_count("spacing", self.spacing, 1, self.length)

    @property
    def count(self) -> int:
        """How many preambles there are: ``length // spacing``."""
        return self.length // self.spacing

    def waveform(self, lag: Tensor) -> Tensor:
        """The root sequence delayed cyclically by int64 ``[...]`` samples: ``[..., length]``."""
        check_tensor("lag", lag, "int64")
        index = torch.arange(self.length, device=lag.device) - lag[..., None]
        return zadoff_chu(self.length, self.root).to(lag.device)[index % self.length]

    def correlate(self, y: Tensor) -> Tensor:
        """Each antenna's circular correlation with the root, scaled so that noise stays at 1."""
        check_tensor("y", y, "complex", "antennas", self.length)
        if not y.numel():
            return y.clone()
        root = torch.fft.fft(zadoff_chu(self.length, self.root).to(y), norm="ortho")
        return torch.fft.ifft(torch.fft.fft(y) * root.conj())

    def profile(self, y: Tensor) -> Tensor:
        """``[..., length]``: the correlation's power, summed over the antennas."""
        return power(self.correlate(y)).sum(-2)

    def zones(self, profile: Tensor) -> Tensor:
        """A profile as ``[..., count, spacing]``."""
        return profile[..., : self.count * self.spacing].unflatten(-1, (self.count, self.spacing))

    def detect(self, y: Tensor, false_alarm: float = 1e-3) -> Tensor:
        """Which preambles were sent: bool ``[..., count]``. ``false_alarm`` is for each one."""
        peaks = self.zones(self.profile(y)).amax(-1)
        return peaks > detection_threshold(false_alarm, self.spacing, y.shape[-2])

    def estimate_snr(self, y: Tensor) -> Tensor:
        """Each preamble's SNR per sample, `[..., count]`, as a ratio.

        The estimate is unbiased, so it can be negative.
        """
        energy = self.zones(self.profile(y)).sum(-1) / y.shape[-2]
        return (energy - self.spacing) / self.length
