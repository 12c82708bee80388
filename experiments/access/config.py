"""The settings of ``ncma access``."""

from dataclasses import asdict, replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ncma_torch.coding.convolutional_code import checked_code, is_default
from ncma_torch.coding.packet_check import PACKET_BYTES
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.channels import ChannelText
from ncma_torch.experiments.settings.config import Config
from ncma_torch.experiments.settings.grids import AIR
from ncma_torch.experiments.settings.sent import Coding
from ncma_torch.experiments.settings.values import Antennas, Listed, ListSize, Seed
from ncma_torch.mac.grouping import Thresholds
from ncma_torch.mac.preambles import Preambles
from ncma_torch.mac.random_access import RandomAccess

MAX_USERS = 100
MAX_SAMPLES = 2 * 10**10

Decibels = Annotated[float, Field(ge=-30, le=60)]


class AccessConfig(Coding, Config):
    """One cell. ``snr`` has a value for each active user; docs/access.md lists the other keys."""

    folder = "access"

    snr: Annotated[tuple[Decibels, ...], Listed] = (6, 7, 7.5, 8, 9, 10, 12, 13, 20, 25)
    shifts: Annotated[tuple[int, ...], Listed] | None = None
    population: Annotated[int, Field(ge=1, le=10**9)] = 200
    length: int = 257
    root: int = 1
    spacing: int = 20
    false_alarm: float = 1e-3
    max_delay: int = 3
    persistence: float = 1.0
    max_rounds: Annotated[int, Field(ge=1, le=200)] = 20
    channel: ChannelText = "balanced"
    antennas: Antennas = 2
    modulations: Literal["auto", "thresholds", "search"] = "auto"
    weak: Decibels = Thresholds.weak
    strong: Decibels = Thresholds.strong
    qpsk: Decibels = Thresholds.qpsk
    qam16: Decibels = Thresholds.qam16
    group_qpsk: Decibels = Thresholds.group_qpsk
    group_qam16: Decibels = Thresholds.group_qam16
    trials: Annotated[int, Field(ge=1, le=10**6)] = 500
    slots: Annotated[int, Field(ge=100, le=10**6)] = 500
    list_size: ListSize = 1
    seed: Seed = 0

    def procedure(self) -> RandomAccess:
        return RandomAccess(
            Preambles(self.length, self.root, self.spacing),
            self.channel,
            self.antennas,
            self.max_delay,
            self.false_alarm,
            self.persistence,
            self.max_rounds,
        )

    def thresholds(self) -> Thresholds:
        return Thresholds(**{key: getattr(self, key) for key in asdict(Thresholds())})

    @property
    def searches(self) -> bool:
        """``auto`` searches wherever the default thresholds were not measured."""
        if self.modulations != "auto":
            return self.modulations == "search"
        default = replace(self.thresholds(), weak=Thresholds.weak, strong=Thresholds.strong)
        setup = self.channel, self.antennas, self.packet_bytes, self.layout or AIR
        measured = setup == ("balanced", 2, PACKET_BYTES, AIR)
        return default == Thresholds() and not (measured and is_default(checked_code(self.code)))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        users, count = len(self.snr), self.procedure().preambles.count
        self.thresholds()
        if not 1 <= users <= MAX_USERS:
            raise InputError(f"snr must hold 1 to {MAX_USERS} users, got {users}")
        if self.population < users:
            raise InputError(f"population must be at least {users} users, got {self.population}")
        if self.shifts is not None and len(self.shifts) != users:
            raise InputError(f"shifts needs one for each of {users} users, got {len(self.shifts)}")
        for shift in self.shifts or ():
            if shift not in range(0, count * self.spacing, self.spacing):
                raise InputError(
                    f"shifts must be multiples of {self.spacing} from 0 to "
                    f"{(count - 1) * self.spacing}, got {shift}"
                )
        samples = self.trials * self.max_rounds * users * self.antennas * self.length
        if samples > MAX_SAMPLES:
            raise InputError(
                f"trials × max_rounds × users × antennas × length is {samples:.2g}, over the "
                f"limit of {MAX_SAMPLES:.0e}; lower one of them"
            )
        return self
