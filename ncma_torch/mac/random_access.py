"""The four steps of random access, on waveforms, for many cells at once."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from ncma_torch._checks import check_count, check_tensor, make_plain
from ncma_torch.channel.fading import Fading
from ncma_torch.channel.ideal import MAX_ANTENNAS, amplitudes
from ncma_torch.channel.noise import check_generator, complex_normal
from ncma_torch.coding.convolutional import conv_encode
from ncma_torch.coding.viterbi import viterbi_decode
from ncma_torch.errors import InputError
from ncma_torch.mac.preambles import Preambles, detection_threshold

IDENTITY_BITS = 32
MAX_ROUNDS = 1000
_LEAST_SNR = 1e-3


@dataclass(frozen=True)
class AccessRound:
    """One pass through the four steps.

    Attributes:
        picks: ``[trials, users]`` preamble numbers; -1 for a user who did not send.
        senders: ``[trials, preambles]`` how many picked each.
        profile: ``[trials, length]`` the power of the correlation.
        detected: ``[trials, preambles]``.
        collided, admitted: ``[trials, users]``.
        snr_db: ``[trials, users]`` estimates; NaN unless admitted in this round.
    """

    picks: Tensor
    senders: Tensor
    profile: Tensor
    detected: Tensor
    collided: Tensor
    admitted: Tensor
    snr_db: Tensor

    @property
    def slots(self) -> Tensor:
        """One for the preambles, two for each detected one, and one for the acknowledgement."""
        return 2 + 2 * self.detected.sum(-1)


@dataclass(frozen=True)
class AccessOutcome:
    """Every round, and ``[trials, users]`` tensors of how each user fared.

    Attributes:
        delay: slots until the user was admitted, or until the last round ended.
        snr_db: the estimate; NaN unless admitted.
    """

    rounds: tuple[AccessRound, ...]
    admitted: Tensor
    attempts: Tensor
    delay: Tensor
    snr_db: Tensor


@dataclass(frozen=True)
class RandomAccess:
    """Simulates four-step random access on waveforms. Call it with the users' SNRs.

    Each round has these steps:

    1. Each waiting user sends a preamble that it picks at random. This takes one slot.
    2. The base station answers each preamble that it detects, in one slot each.
    3. Each user who got an answer sends the root sequence as a reference, and then a
       convolutionally coded 32-bit identity. Users who picked the same preamble all fail,
       whatever their powers. This takes one slot for each detected preamble.
    4. In one more slot, the base station admits the users whose identity it decoded. A user's SNR
       estimate is the mean of those from its preamble and from its reference.

    The downlink has no errors, and the noise variance is known. Delays are whole samples, and
    there is no frequency offset.

    Attributes:
        preambles: those to pick from.
        channel: a name that `Fading` takes. The channel is constant during each transmission.
        antennas: of the base station.
        max_delay: each user arrives 0 to this many samples late, within the cyclic prefix.
        false_alarm: the probability that an unused preamble is detected in a round.
        persistence: the probability that a user who has failed sends in each later round.
        max_rounds: after this many rounds, the users who still wait are not admitted.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> outcome = nt.RandomAccess()(
        ...     torch.full((1, 3), 10.0),
        ...     generator=torch.Generator().manual_seed(0),
        ...     first_picks=torch.tensor([4, 4, 9]),  # The first two collide.
        ... )
        >>> outcome.rounds[0].collided.tolist(), outcome.admitted.tolist()
        ([[True, True, False]], [[True, True, True]])
    """

    preambles: Preambles = field(default_factory=Preambles)
    channel: str = "balanced"
    antennas: int = 2
    max_delay: int = 3
    false_alarm: float = 1e-3
    persistence: float = 1.0
    max_rounds: int = 20

    def __post_init__(self) -> None:
        make_plain(self)
        if isinstance((fading := Fading(self.channel)).doppler_hz, tuple):
            raise InputError(f"channel {self.channel}: give one doppler_hz for all users of a cell")
        check_count("antennas", self.antennas, 1, MAX_ANTENNAS)
        check_count("max_rounds", self.max_rounds, 1, MAX_ROUNDS)
        check_count("max_delay", self.max_delay, 0, self.preambles.length)
        detection_threshold(self.false_alarm, self.preambles.spacing, self.antennas)
        if not 0 < self.persistence <= 1:
            raise InputError(f"persistence must be above 0 and at most 1, got {self.persistence}")
        span = self.max_delay + math.ceil(max(fading._delays)) + 1
        if span > self.preambles.spacing:
            raise InputError(
                f"spacing must be at least {span} for a max_delay of {self.max_delay} on the "
                f"{self.channel} channel, got {self.preambles.spacing}"
            )

    def __call__(
        self, snr_db: Tensor, *, generator: torch.Generator, first_picks: Tensor | None = None
    ) -> AccessOutcome:
        """Run rounds until all users are admitted, or ``max_rounds`` have passed.

        Args:
            snr_db: ``[trials, users]`` per sample and antenna.
            generator: the source of all randomness.
            first_picks: ``[users]`` preamble numbers for the first round, in place of random
                ones.

        Returns:
            An outcome with its ``rounds``, and ``[trials, users]`` tensors: ``admitted``,
                ``attempts``, ``delay`` in slots, and the estimate ``snr_db``, NaN unless admitted.
        """
        check_tensor("snr_db", snr_db, "float", "trials", "users")
        check_generator(generator)
        if snr_db.ndim != 2 or not snr_db.numel():
            raise InputError(f"snr_db must be [trials, users], got shape {list(snr_db.shape)}")
        shape, count = snr_db.shape, self.preambles.count
        if first_picks is not None:
            check_tensor("first_picks", first_picks, "int64", shape[1])
            if not ((first_picks >= 0) & (first_picks < count)).all():
                raise InputError(f"first_picks must be 0 to {count - 1}, got {first_picks}")

        def draw(high: int) -> Tensor:
            values = torch.randint(high, shape, generator=generator, device=generator.device)
            return values.to(snr_db.device)

        gain = amplitudes(snr_db, shape[0], shape[1], snr_db.float())
        late = draw(self.max_delay + 1)
        waiting = sending = torch.ones_like(late, dtype=torch.bool)
        attempts, delay = torch.zeros_like(late), torch.zeros_like(late)
        estimate = torch.full_like(gain, torch.nan)
        rounds: list[AccessRound] = []
        while len(rounds) < self.max_rounds and waiting.any():
            picks = draw(count) if rounds or first_picks is None else first_picks.to(late)
            now = self._round(picks.where(sending, -1), gain, late, generator)
            rounds.append(now)
            attempts += sending
            delay += waiting * now.slots[:, None]
            estimate = now.snr_db.where(now.admitted, estimate)
            waiting = waiting & ~now.admitted
            sending = waiting & (draw(1 << 24) < self.persistence * (1 << 24))
        return AccessOutcome(tuple(rounds), ~waiting, attempts, delay, estimate)

    def _round(
        self, picks: Tensor, gain: Tensor, late: Tensor, generator: torch.Generator
    ) -> AccessRound:
        bank, sent, index = self.preambles, picks >= 0, picks.clamp(min=0)
        y = complex_normal((len(picks), self.antennas, bank.length), generator, picks.device)
        if sent.any():
            x = bank.waveform((picks * bank.spacing + late)[sent])
            faded = _filtered(x, self._fade(gain[sent], generator))
            y.index_add_(0, sent.nonzero()[:, 0], faded)
        detected = bank.detect(y, self.false_alarm)
        senders = picks.new_zeros(detected.shape).scatter_add_(1, index, sent.long())
        collided = sent & (senders.gather(1, index) > 1)
        alone = sent & ~collided & detected.gather(1, index)
        admitted, snr = torch.zeros_like(sent), bank.estimate_snr(y).gather(1, index)
        if alone.any():
            admitted[alone], again = self._request(gain[alone], late[alone], generator)
            snr[alone] = (snr[alone] + again) / 2
        snr_db = (10 * snr.clamp(min=_LEAST_SNR).log10()).where(admitted, torch.nan)
        return AccessRound(picks, senders, bank.profile(y), detected, collided, admitted, snr_db)

    def _request(
        self, gain: Tensor, late: Tensor, generator: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        """Lone users send the root sequence as a reference, then a coded identity on subcarriers.

        Returns whether the identity was decoded, and the SNR seen in the reference.
        """
        bank, device = self.preambles, gain.device
        h = self._fade(gain, generator)
        shape = (len(gain), self.antennas, bank.length)
        y = _filtered(bank.waveform(late), h) + complex_normal(shape, generator, device)
        taps = bank.correlate(y)[..., : bank.spacing]
        estimate = torch.fft.fft(taps, bank.length, norm="ortho")

        size = (len(gain), IDENTITY_BITS)
        identity = torch.randint(2, size, generator=generator, device=generator.device)
        identity = identity.to(device, torch.uint8)
        x = 1 - 2 * conv_encode(identity).float()
        bins = torch.arange(x.shape[-1], device=device) * bank.length // x.shape[-1]
        ramp = torch.exp(-2j * torch.pi * late[:, None] * bins / bank.length)
        heard = h.expand(shape)[..., bins] * (x * ramp)[:, None]
        heard = heard + complex_normal(heard.shape, generator, device)
        decoded = viterbi_decode((heard * estimate[..., bins].conj()).real.sum(1))
        return (decoded == identity).all(-1), bank.estimate_snr(y)[:, 0]

    def _fade(self, gain: Tensor, generator: torch.Generator) -> Tensor:
        """``[senders, antennas, length or 1]`` frequency responses."""
        frequencies = torch.fft.fftfreq(self.preambles.length, device=gain.device).to(gain)
        h = Fading(self.channel)(len(gain), self.antennas, 1, frequencies, generator)
        return h[:, :, 0] * gain[:, None, None]


def _filtered(x: Tensor, h: Tensor) -> Tensor:
    x = x[:, None]
    return x * h if h.shape[-1] == 1 else torch.fft.ifft(torch.fft.fft(x) * h)
