"""The front end: from raw samples to an observation of each slot in them."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ncma_torch._batch import Batch, convertible
from ncma_torch._checks import check_count, check_tensor
from ncma_torch._constants import indices
from ncma_torch.kernels.snr import snr as snr_of
from ncma_torch.ofdm.antennas import antenna_snr, live_antennas, observe_live, search_again
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.cleaning import Removed, cleaned, places_of
from ncma_torch.ofdm.detection import find_frames
from ncma_torch.ofdm.estimation import (
    allow_for_blanks,
    estimate_still,
    follow_moving,
    has_loud_user,
    track_clocks,
)
from ncma_torch.ofdm.layout import FrameLayout, check_layout, early_samples
from ncma_torch.ofdm.observation import Observation


@convertible
@dataclass(frozen=True)
class Slots(Batch):
    """The slots that `find_slots` found, in order. Index it to take some of them.

    Attributes:
        row: int64 `[slots]`: the signal that holds the slot, counted over the flattened batch axes.
        start: int64 `[slots]`: its first sample. That is at the centre of the channel's paths, or
            as near to it as keeps all paths within the cyclic prefix.
        whole: bool `[slots]`: false if the samples end before the slot does.
        present: bool `[slots, users]`: which users send in it.
        common_offset: `[slots]`: the frequency offset that was removed from all users before the
            FFT, in cycles per sample.
        observation: the input of a receiver, with one batch axis of slots.
        antenna_snr: `[slots, antennas]`: all users' power over the noise, as a ratio.
        live: bool `[slots, antennas]`: false where an antenna receives only noise. It is then left
            out, and its `y` and `h` are zero.
        removed: what the cleaning took out, each `[slots, antennas]`. `tones` is the tones' power
            over that of the rest. `frequency` is that of the strongest tone in cycles per sample,
            or NaN. `blanked` counts the samples that were set to zero as clicks.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> air = nt.waveform_link(nt.transmit(payload, scheme), [10, 15, 20], generator=rng)
        >>> mean, effective = nt.find_slots(air.samples, nt.air_layout(), users=3).snr()
        >>> (10 * mean.mean(0).log10()).round().tolist()
        [10.0, 15.0, 20.0]
    """

    row: Tensor
    start: Tensor
    whole: Tensor
    present: Tensor
    common_offset: Tensor
    observation: Observation
    antenna_snr: Tensor | None = None
    live: Tensor | None = None
    removed: Removed | None = None

    @property
    def frequency_offset(self) -> Tensor:
        """Each user's offset `[slots, users]` in cycles per sample. Times the sample rate is Hz."""
        assert self.observation.pilots is not None
        return self.observation.pilots.frequency_offset

    def snr(self) -> tuple[Tensor, Tensor]:
        """Each user's mean and effective SNR ``[slots, users]``, as ratios.

        The effective one is the SNR of a flat channel with the same capacity, with the antennas
        averaged. Fades and interferers pull it below the mean.
        """
        pilots = self.observation.pilots
        assert pilots is not None
        data = cells_of(pilots.layout, pilots.channel.dtype, pilots.channel.device).data
        mean, effective = snr_of(pilots.channel, pilots.noise_var, data)
        return mean, effective

    def only_whole(self) -> "Slots":
        """The slots that the end of the samples does not cut off."""
        return self if self.whole.all() else self[self.whole]


def find_slots(samples: Tensor, layout: FrameLayout, users: int | None = None) -> Slots:
    """Find frames at unknown times in raw samples, and estimate all that a receiver needs.

    It needs no tuning, and is told nothing of the channel or the radios. Its stages are:

    1. **Cleaning** removes DC, tones and clicks. `FrontEnd` gives the thresholds.
    2. **Detection** correlates the signal with itself one FFT length later. It compares the
       places where the training repeats with those where it does not.
    3. **Verification** finds a user present if its channel's energy gathers in a few delays, or
       within one cyclic prefix. With under 48 subcarriers, the likeness of its repeats counts
       too. A strong candidate that fails is tried again up to three subcarriers either way.
    4. **Frequency offsets** come from the phase between the repeats, and then from a periodogram
       of each user's training and pilots. The common offset may reach 3.5 subcarrier spacings,
       and each user must be within half a spacing of it.
    5. **Channels** are estimated by least squares. A Wiener filter then smooths them across the
       subcarriers, with a mean delay and a delay spread that it estimates for each user.
    6. **Phases** are tracked on the pilots, as a straight line plus phase noise.
    7. **Clock drift** is searched within ±90 ppm, in frames of about 3,300 samples or more.
       Shorter ones are searched if one user is 15 dB above another and 23 dB above the noise.
    8. **Motion** is tested on the pilots' residuals. If the log-likelihood ratio passes 4, a Wiener
       filter in time and frequency tracks each channel through the slot. It needs pilots that
       the users do not share. From a quarter of a Doppler cycle in a frame on, a user's clock
       drift is taken as zero. With 1,500-byte packets, over about 30 ppm then costs packets.
    9. **Noise** is estimated from the training's residuals. It is flat at each antenna, except on
       subcarriers that clearly stand out.
    10. **Distortion** is fitted to the pilots' residuals; see `Observation.whitened`. If the fit
        raises the log-likelihood by less than 8, the noise is taken as white.

    Args:
        samples: complex `[..., antennas, samples]`. Values that are not finite count as zero.
        layout: of the frames, such as `air_layout()`.
        users: look only for the first so many of the layout's users. A receiver needs exactly as
            many as its scheme has.

    Returns:
        The slots of all signals along one axis. A signal may hold any number, or none.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> air = nt.waveform_link(nt.transmit(payload, scheme), 20, generator=rng)
        >>> slots = nt.find_slots(air.samples, nt.air_layout(), users=3)
        >>> torch.equal(slots.start, air.start)
        True
        >>> torch.equal(nt.NcmaReceiver(scheme)(slots.observation).payload, payload)
        True
    """
    check_tensor("samples", samples, "complex", "antennas", "samples")
    users = _checked_users(layout, users)
    antennas, count = samples.shape[-2:]
    check_count("the number of antennas in samples", antennas, 1, 1024)
    samples = samples.reshape(samples.shape[:-2].numel(), antennas, count)
    if count < layout.training_length + layout.fft_size or not len(samples):
        return _no_slots(samples, layout, users)
    signal = cleaned(samples.resolve_conj().contiguous(), layout)
    samples, offset, early = signal.samples, signal.offset, early_samples(layout)
    found = find_frames(samples, offset, layout, users)
    if not len(found.row):
        return _no_slots(samples, layout, users)
    row, start, common, present = found.row, found.start, found.common, found.present
    frames = samples, offset, row, start - early, common, present
    observation, moving, doppler = estimate_still(*frames, layout)
    snr = antenna_snr(observation)
    live, means = live_antennas(snr, row, present, len(samples), layout)
    flags = has_loud_user(observation, present), moving, signal.was_mended(row), live.all(-1)[row]
    loud, moving, mended, heard = torch.stack(flags).cpu()
    if heard.all():
        observation = track_clocks(observation, places_of(loud, row.device), *frames)
        observation = follow_moving(observation, places_of(moving, row.device), doppler)
    else:  # Noise alone would only dilute the search and the estimates.
        found = search_again(signal, found, live, layout)
        if not len(found.row):
            return _no_slots(samples, layout, users)
        row, start, common, present = found.row, found.start, found.common, found.present
        observation = observe_live(samples, offset, row, start, common, present, layout, live[row])
        snr = antenna_snr(observation).where(live[row], means[row])
        mended = signal.was_mended(row).cpu()
    whole = start <= count - layout.length + early
    firsts = (start - early)[:, None] + indices(layout.starts[-layout.data_symbols :], row.device)
    if (share := signal.blanked(row, firsts, layout.fft_size)) is not None:
        observation = allow_for_blanks(observation, share)
    removed = signal.removed(row, start, layout.length, places_of(mended, row.device))
    return Slots(row, start, whole, present, common, observation, snr, live[row], removed)


def observe_slots(
    samples: Tensor,
    row: Tensor,
    start: Tensor,
    common: Tensor,
    present: Tensor,
    layout: FrameLayout,
    live: Tensor | None = None,
) -> Observation:
    """The observation of slots that were found before, in clean samples."""
    offset = samples.new_zeros(samples.shape[:2])
    return observe_live(samples, offset, row, start, common, present, layout, live)


def _no_slots(samples: Tensor, layout: FrameLayout, users: int) -> Slots:
    silence = samples.new_zeros(1, samples.shape[1], layout.fft_size)
    present = torch.zeros(1, users, dtype=torch.bool, device=samples.device)
    zero, common = present[:, 0].long(), silence.real[:, 0, 0]
    observation = observe_slots(silence, zero, zero, common, present, layout)
    snr = silence.real[..., 0]
    measured = snr, snr == 0, Removed(snr, snr, snr)
    return Slots(zero, zero, present[:, 0], present, common, observation, *measured)[:0]


def _checked_users(layout: FrameLayout, users: int | None) -> int:
    check_layout(layout)
    return layout.users if users is None else check_count("users", users, 1, layout.users)


class FrontEnd(nn.Module):
    """`find_slots` as a module: from complex `[..., antennas, samples]` to `Slots`.

    Both repair three faults of a signal, and leave a signal without them as it is. The lengths
    here are for an FFT of 64, and scale with it.

    - A **tone** is noticed if a narrow line holds 3% of the power in one of up to 12 stretches of
      1,024 samples. It needs 5% next to DC, 25% near pilots that never change, and more with
      under 48 subcarriers. Up to 24 lines are then fitted and subtracted in each segment of 2,048
      samples. Their amplitude and phase may wander.
    - A **click** is noticed if a sample stands about 15 dB above its surroundings. Samples that
      are 13 dB above them, and their loud neighbours, then become zero. A signal of over 12,288
      samples is only spot-checked, so rare clicks can escape.
    - An antenna is **dead** if, over a signal's slots, its SNR is what noise alone would show and
      12 dB below the best antenna's. The search and the estimates are then repeated without it.

    Gradients pass through the cleaning, with tones as constants and clicks as a mask. If you cut
    a long signal into pieces, begin each at a multiple of 32 FFT lengths. A slot's result then
    does not depend on the cuts, except that each piece decides on these repairs by itself.

    Args:
        layout: of the frames, such as `air_layout()`.
        users: look only for the first so many of the layout's users.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> air = nt.waveform_link(nt.transmit(payload, scheme), 20, generator=rng)
        >>> nt.FrontEnd(nt.air_layout())(air.samples).present[0].tolist()  # No fourth user.
        [True, True, True, False]
    """

    def __init__(self, layout: FrameLayout, users: int | None = None) -> None:
        super().__init__()
        self.users = _checked_users(layout, users)
        self.layout = layout

    def forward(self, samples: Tensor) -> Slots:
        return find_slots(samples, self.layout, self.users)
