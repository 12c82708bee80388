"""The parts of a result, as its JSON file holds them."""

from typing import Literal

import pydantic

MOST_KEPT = 1_000_000  # Slots of a point whose outcomes are kept one by one.


class Record(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True)


class ErrorRate(Record):
    """``errors`` in ``total`` tries, with a 95% interval."""

    errors: int
    total: int
    rate: float
    interval: tuple[float, float]


class EquationResult(ErrorRate):
    """An equation's packet error rate, and that of its bits before decoding, where measured."""

    uncoded: ErrorRate | None = None


class Throughput(Record):
    """For each stage: BPSK packets per slot, the packets counted, and a 95% interval."""

    throughput: dict[str, float]
    packets: dict[str, int]
    interval: dict[str, tuple[float, float]]


class Signal(Record):
    """What the front end measured of a user, over the slots in which it was present."""

    slots: int
    snr_db: float
    effective_snr_db: float
    frequency_offset_hz: float


class UserResult(Throughput):
    """``doppler_hz`` and ``delay_spread_ns`` (RMS) are means of what the front end found."""

    signal: Signal | None = None
    per: ErrorRate | None = None
    ber: ErrorRate | None = None
    doppler_hz: float | None = None
    delay_spread_ns: float | None = None


class ReceivedFile(Record):
    """A user's file. Its name, size and hash are the sender's word; ``missing`` are byte ranges."""

    user: str
    complete: bool
    messages: int
    path: str | None = None
    name: str | None = None
    size: int | None = None
    sha256: str | None = None
    missing: list[tuple[int, int]] = []


class InputFile(Record):
    """A file that a result was made from."""

    role: Literal["recording", "truth", "bits", "layout", "weights", "channel"]
    name: str
    path: str
    sha256: str


class Outcomes(Record):
    """What a point delivered in each slot. ``slot_log.py`` packs the texts, and reads them.

    Attributes:
        kept: how many of its first slots ``each`` holds.
        frames, packets: of a recording that was evaluated: its frames, and the slots in each.
        link: equal for the points of a sweep that met the same slots.
        rest: sums over blocks of the slots after those.
        starts: the first samples of a recording's frames.
    """

    kept: int = pydantic.Field(ge=0, le=MOST_KEPT)
    frames: int | None = pydantic.Field(default=None, ge=1)
    packets: int = pydantic.Field(default=1, ge=1)
    link: str | None = None
    each: str
    rest: str | None = None
    starts: str | None = None


class Gain(Record):
    """How many dB less ``system`` needs than ``baseline`` for its ``measure`` to be ``at``.

    Attributes:
        levels_db: at which the system and the baseline get there.
        interval: at 95%. An end is None where the curves do not bound it.
        note: why there is no gain, or no end.
    """

    system: str
    baseline: str
    case: str | None = None
    group: str | None = None
    scheme: str
    code: str | None = None
    packet_bytes: int | None = None
    measure: str
    at: float
    gain_db: float | None = None
    interval: tuple[float | None, float | None] = (None, None)
    levels_db: tuple[float | None, float | None] = (None, None)
    rests_on: str | None = None
    too_few: bool = False
    note: str | None = None


class Point(Throughput):
    """One receiver under one condition: a row of a result's tables.

    Rates are given for three stages: `mud` counts packets decoded directly, `phy` those known after
    PHY bridging, and `mac` those that messages gain after MAC bridging. An attribute that does not
    apply, or that an earlier version did not store, is None.

    Attributes:
        throughput: for each stage, BPSK packets per slot. A QPSK user's slot holds two.
        packets: for each stage, the packets counted. For `mac` these are the packets in recovered
            messages, while its throughput also counts those of unfinished ones.
        interval: for each stage, a 95% interval of the throughput.
        system: the name of its curve in a figure.
        case: the name of its panel in a figure.
        receiver: the receiver's name.
        scheme: the scheme's name.
        code: as `--code` spells it, or `own` for a custom code.
        snr_db: each user's SNR. For a recording, how far any added noise lies below the users.
        recording: its name, if the slots come from one.
        channels: the recording's channels that served as antennas.
        slots: how many were counted.
        users: by each user's letter, its `throughput`, `packets`, `interval`, `per` and `ber`. From
            samples, also the `doppler_hz` and `delay_spread_ns` that the front end found. From a
            recording, also its measured `signal`: SNR and frequency offset.
        equations: by each equation's name, its packet error rate in the form of `per`. Where it was
            measured, `uncoded` is its bit error rate before decoding.
        missed_slots: slots that were sent but not found.
        false_slots: slots that were reported where none began, or twice.
        unfollowed_slots: slots that lost a packet, and in which some user's channel changes faster
            than the layout's pilots can follow.
        wrong_packets: packets that passed their check but are not what was sent.
        seconds: the time spent in the front end and the receiver.
        antenna_snr_db: for each antenna of a recording, all users' power over the noise.
        per: the packet error rate after PHY bridging: `errors`, `total`, `rate` and `interval`.
        ber: the same for the payloads' bits, where it is known what was sent. A packet that fails
            counts the errors of the decoder's best guess, and a missed slot half its bits.
        ebn0_db: each user's Eb/N0, in a simulation.
        spectral_efficiency: for each stage, the payload bits delivered over the samples of a frame,
            in bit/s/Hz.
        group: the group of its recording, under `group_by`.
        packet_bytes: the size of a packet.
        recordings: how many recordings a pooled row holds.
        rests_on: the units that its intervals take as independent, such as `6 recordings`.
        too_few: true if those are fewer than four, so that its intervals are very wide.
        baseline: the system that it was compared with.
        difference: for each stage and for `per`, its own figure minus the baseline's.
        difference_interval: a 95% interval of each difference, paired by slot.
        difference_rests_on: the units that those intervals take as independent.
        outcomes: what it delivered in each slot, compressed. `Result.outcomes` reads it.

    Examples:
        >>> from ncma_torch.experiments import simulate
        >>> (point,) = simulate(snr=[20, 20, 20], slots=8, seed=0).points
        >>> point.users["C"].throughput["phy"], point.per.errors, point.per.total
        (2.0, 0, 32)
    """

    system: str
    case: str | None = None
    receiver: str
    scheme: str
    code: str | None = None
    snr_db: list[float] | None = None
    recording: str | None = None
    channels: list[int] | None = None
    slots: int
    users: dict[str, UserResult]
    equations: dict[str, EquationResult]
    missed_slots: int = 0
    false_slots: int = 0
    unfollowed_slots: int = 0
    wrong_packets: int | None = None
    seconds: float = 0.0
    antenna_snr_db: list[float] | None = None
    per: ErrorRate | None = None
    ber: ErrorRate | None = None
    ebn0_db: list[float] | None = None
    spectral_efficiency: dict[str, float] | None = None
    group: str | None = None
    packet_bytes: int | None = None
    recordings: int | None = None
    rests_on: str | None = None
    too_few: bool = False
    baseline: str | None = None
    difference: dict[str, float] | None = None
    difference_interval: dict[str, tuple[float, float]] | None = None
    difference_rests_on: str | None = None
    outcomes: Outcomes | None = pydantic.Field(default=None, repr=False)


def with_efficiency(point: Point, efficiency: float) -> Point:
    """Given the bit/s/Hz that one packet a slot comes to."""
    rates = {stage: rate * efficiency for stage, rate in point.throughput.items()}
    return point.model_copy(update={"spectral_efficiency": rates})


def most_packets(point: Point, user: str = "") -> int:
    """That a slot can deliver, of one user or of all."""
    return sum(name.startswith(user) and "^" not in name for name in point.equations)
