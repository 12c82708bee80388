"""Keeping an observation's level and SNR within what its floats can work with."""

from dataclasses import replace

from torch import Tensor

from ncma_torch._checks import readable
from ncma_torch.kernels.levels import levels
from ncma_torch.kernels.levels.reference import FARTHEST_GAIN, LOWEST_SNR, limits, sizes
from ncma_torch.kernels.slots import scale_slots
from ncma_torch.ofdm.observation import Observation, motion_in


class Unranged(Observation):
    """Slots as they were given, which ``JointDemapper`` brings into range as it reads them."""


def in_range(flat: Observation) -> Observation:
    """The same slots, with those of an extreme level or SNR brought to the nearest usable one.

    Such a slot's ``y`` and ``h`` are scaled by a power of two. Its noise is scaled as a whole until
    the median SNR is below the top and the best is above the bottom, and no cell then stays above
    the top. That is 111 dB in single precision, where rounding begins to outweigh the noise in a
    linear filter. Other slots keep their values, and so does a noise variance that is invalid.
    """
    if not _in_doubt(flat):
        return flat
    scale, noise = levels(flat.h, flat.noise_var)
    pilots, parts = flat.pilots, [(flat.y, 1), (flat.h, 1)]
    motion = None if pilots is None else motion_in(pilots)
    if pilots is not None:
        parts += (pilots.training, 1), (pilots.tones, 1), (pilots.channel, 1), (pilots.noise_var, 2)
    if motion is not None:
        parts += (motion.variation, 1), (motion.error, 2)
    y, h, *scaled = scale_slots(scale, *zip(*parts, strict=True))
    if pilots is not None:
        names = "training", "tones", "channel", "noise_var"
        pilots = replace(pilots, **dict(zip(names, scaled, strict=False)))
        if motion is not None:
            pilots = replace(pilots, motion=replace(motion, variation=scaled[4], error=scaled[5]))
    return Observation(y, h, noise, pilots, flat.cover, flat.distortion)


def in_range_later(flat: Observation) -> Observation:
    """:func:`in_range` for the joint demapper: without the copy, if no look can spare that."""
    if readable(flat.noise_var) or not _in_doubt(flat):
        return in_range(flat)
    return Unranged(**vars(flat))


def scale_and_noise(flat: Observation) -> tuple[Tensor | None, Tensor]:
    """Any factor ``[slots]`` that ``y`` and ``h`` still lack, and the variance to go with it."""
    return levels(flat.h, flat.noise_var) if isinstance(flat, Unranged) else (None, flat.noise_var)


def _in_doubt(flat: Observation) -> bool:
    """A quick look at the first symbol, which nearly always spares a pass over all of them."""
    if not flat.h.numel() or not flat.y.numel():
        return False
    if not readable(flat.noise_var):
        return True
    gain, top = sizes(flat.h[:, 0]).amax((1, 2, 3, 4)).log2(), limits(flat.noise_var.dtype)[0]
    snr = (2 * gain - flat.noise_var.amin((1, 2, 3)).log2()).numpy(force=True)
    near = abs(gain.numpy(force=True)) <= FARTHEST_GAIN
    return not (near & (snr >= LOWEST_SNR) & (snr <= top)).all()
