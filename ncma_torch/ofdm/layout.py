"""Where training, pilots and data lie in a frame, and what each user sends in the known cells."""

import cmath
import functools
from dataclasses import astuple, dataclass

from ncma_torch._batch import convertible
from ncma_torch._checks import check_count, make_plain, plain
from ncma_torch.errors import InputError
from ncma_torch.ofdm import subcarriers

MAX_FFT_SIZE = 1024
MAX_SYMBOLS = 1024
MIN_DATA_SUBCARRIERS = 4

Values = tuple[complex, ...]


@convertible
@dataclass(frozen=True)
class TrainingField:
    """One training field of a `FrameLayout`: a known OFDM symbol, repeated behind one prefix.

    It takes `gap + prefix + repeats * fft_size` samples.

    Attributes:
        values: for each user, a complex value on each used subcarrier, in ascending order. They
            are on the scale of unit-energy data, and 0 where the user is silent. No two users may
            send on the same subcarrier.
        prefix: samples in the cyclic prefix.
        repeats: how often the symbol is sent, 1 to 8. Frames without any repeat are slow to find.
        gap: samples to skip before the field.

    Examples:
        Two users take turns to sound all 52 subcarriers.

        >>> import ncma_torch as nt
        >>> on, off = (1, 1, -1, 1) * 13, (0,) * 52
        >>> fields = nt.TrainingField((on, off)), nt.TrainingField((off, on))
        >>> nt.FrameLayout(fields, nt.air_layout().pilots[:2], 22).training_starts
        (32, 96, 192, 256)
    """

    values: tuple[Values, ...]
    prefix: int = 32
    repeats: int = 2
    gap: int = 0

    def __post_init__(self) -> None:
        make_plain(self)


@convertible
@dataclass(frozen=True)
class FrameLayout:
    """The OFDM grid and structure of a frame: training fields, then data symbols with pilots.

    `air_layout` makes this package's own. Build one yourself to describe another testbed's frames.
    Subcarriers are numbered from the centre, as -26 to 26 in 802.11a. The data and pilot
    subcarriers together are the used ones.

    Attributes:
        training: 1 to 32 fields. Each user must send on every used subcarrier in some field.
        pilots: `pilots[user][row][i]` is sent on `pilot_subcarriers[i]`. The data symbols take a
            user's rows in turn, and then start again. Several users may send on one pilot.
        data_symbols: in a frame, 1 to 1,024.
        data_subcarriers: at least four, and not subcarrier 0; by default the 48 of 802.11a.
        pilot_subcarriers: by default the four of 802.11a.
        fft_size: 32 to 1,024.
        prefix: samples in a data symbol's cyclic prefix, 0 to `fft_size`.
        gap: samples to skip between training and data.

    Examples:
        >>> import ncma_torch as nt
        >>> field, pilots = nt.TrainingField(((1, 1, -1, 1) * 13,)), ((1, 1, 1, -1),)
        >>> layout = nt.FrameLayout(training=(field,), pilots=(pilots,), data_symbols=10)
        >>> layout.users, layout.training_length, layout.length
        (1, 160, 960)
    """

    training: tuple[TrainingField, ...]
    pilots: tuple[tuple[Values, ...], ...]
    data_symbols: int
    data_subcarriers: tuple[int, ...] = subcarriers.DATA
    pilot_subcarriers: tuple[int, ...] = subcarriers.PILOTS
    fft_size: int = subcarriers.FFT_SIZE
    prefix: int = subcarriers.PREFIX
    gap: int = 0

    def __post_init__(self) -> None:
        make_plain(self)
        check_symbol(self.fft_size, self.prefix)
        check_count("gap", self.gap, 0, 2 * MAX_SYMBOLS * self.fft_size)
        check_count("data_symbols", self.data_symbols, 1, MAX_SYMBOLS)
        check_count("the number of training fields", len(self.training), 1, 32)
        check_count(
            "the number of data_subcarriers",
            len(self.data_subcarriers),
            MIN_DATA_SUBCARRIERS,
            self.fft_size,
        )
        for k in self.used:
            check_count("a subcarrier", k, -self.fft_size // 2, (self.fft_size - 1) // 2)
        if 0 in self.used or len({k % self.fft_size for k in self.used}) < len(self.used):
            raise InputError("data_subcarriers and pilot_subcarriers must all differ, and not be 0")
        for user, rows in enumerate(self.pilots):
            check_count(f"the number of rows in pilots of user {user}", len(rows), 1, MAX_SYMBOLS)
            for row in rows:
                _check_values("a row of pilots", row, len(self.pilot_subcarriers))
        for number, field in enumerate(self.training):
            self._check_field(f"training[{number}]", field)
        for user in range(self.users):
            for place, k in enumerate(self.used):
                if not any(field.values[user][place] for field in self.training):
                    raise InputError(
                        f"user {chr(65 + user)} never sends on subcarrier {k} in training; "
                        "each user must sound every used subcarrier in some field"
                    )

    def _check_field(self, name: str, field: TrainingField) -> None:
        check_count(f"{name}.prefix", field.prefix, 0, self.fft_size)
        check_count(f"{name}.repeats", field.repeats, 1, 8)
        check_count(f"{name}.gap", field.gap, 0, 64 * self.fft_size)
        if len(field.values) != self.users or not self.users:
            raise InputError(f"{name} has {len(field.values)} users, but pilots has {self.users}")
        for values in field.values:
            _check_values(name, values, len(self.used))
        for k, cell in zip(self.used, zip(*field.values, strict=True), strict=True):
            if sum(value != 0 for value in cell) > 1:
                raise InputError(f"{name} has two users on subcarrier {k}; let them take turns")

    @property
    def users(self) -> int:
        """How many users it has training and pilots for."""
        return len(self.pilots)

    @functools.cached_property
    def used(self) -> tuple[int, ...]:
        """Data and pilot subcarriers, ascending."""
        return tuple(sorted(self.data_subcarriers + self.pilot_subcarriers))

    @functools.cached_property
    def training_starts(self) -> tuple[int, ...]:
        """The first sample of each repeat of each field, after the prefix."""
        starts, now = [], 0
        for field in self.training:
            now += field.gap + field.prefix
            starts += [now + repeat * self.fft_size for repeat in range(field.repeats)]
            now += field.repeats * self.fft_size
        return tuple(starts)

    @property
    def training_length(self) -> int:
        """Samples from the start of the frame to the end of its training."""
        return self.training_starts[-1] + self.fft_size

    @functools.cached_property
    def starts(self) -> tuple[int, ...]:
        """``training_starts``, and the same for the data symbols."""
        first = self.training_length + self.gap + self.prefix
        return (*self.training_starts, *range(first, self.length, self.fft_size + self.prefix))

    @property
    def length(self) -> int:
        """Samples in a frame."""
        return self.training_length + self.gap + self.data_symbols * (self.fft_size + self.prefix)

    @functools.cached_property
    def _hash(self) -> int:
        return hash(astuple(self))

    def __hash__(self) -> int:
        return self._hash  # Tables are looked up by layout many times for each batch.


def early_samples(layout: FrameLayout) -> int:
    """Samples of the prefix in a window. Paths trail off, so a little more is left behind them."""
    return 7 * layout.prefix // 16


def check_symbol(fft_size: int, prefix: int) -> tuple[int, int]:
    fft_size = check_count("fft_size", fft_size, 32, MAX_FFT_SIZE)
    if isinstance(prefix := plain(prefix), int) and prefix > fft_size:
        raise InputError(
            f"prefix is {prefix} samples, longer than the symbol that it repeats; make it at most "
            f"fft_size, {fft_size}"
        )
    return fft_size, check_count("prefix", prefix, 0, fft_size)


def check_layout(layout: object) -> None:
    if not isinstance(layout, FrameLayout):
        raise InputError(
            f"layout must be a FrameLayout, as from air_layout(...), got {layout!r:.80}"
        )


def _check_values(name: str, values: Values, count: int) -> None:
    if len(values) != count:
        raise InputError(f"{name} must have {count} values, one a subcarrier, got {len(values)}")
    if not all(cmath.isfinite(value) and abs(value) < 1e3 for value in values):
        raise InputError(f"{name} must hold finite values, on the scale of unit-energy data")
