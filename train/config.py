"""The settings of a training."""

import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator
from torch.utils.data import DataLoader, Dataset

from ncma_torch.errors import InputError
from ncma_torch.experiments.recordings.dataset import SlotDataset
from ncma_torch.experiments.settings.channels import Channel, ImpairmentsText
from ncma_torch.experiments.settings.config import Keys, Section
from ncma_torch.experiments.settings.grids import AnyLayout
from ncma_torch.experiments.settings.hashing import DIGITS
from ncma_torch.experiments.settings.reading import LabelledSettings, Pick
from ncma_torch.experiments.settings.values import Antennas, Listed, Model, ModelSettings, Seed
from ncma_torch.experiments.sources.simulated import ChannelKeys
from ncma_torch.hw import Recording
from ncma_torch.train.choices import Loss, Optimizers, Schedules

_FOR_RECORDINGS = (
    *("format", "channels", "per_antenna", "signal_rate", "signal_offset"),
    *("swap_iq", "bits", "pick", "labels", "validation_share"),
)

Name = Annotated[str, BeforeValidator(str)]
Given = str | Recording | SlotDataset


def _given(value: Any) -> tuple[Given, ...]:
    if isinstance(value, (Recording, SlotDataset)):
        return (value,)
    if isinstance(value, (str, int, os.PathLike)):
        return (str(value),)
    if isinstance(value, (Mapping, Dataset, DataLoader, bytes)) or not isinstance(value, Iterable):
        raise InputError(
            f"give files, folders or SlotDatasets, got a {type(value).__name__}; a SlotDataset's "
            "own split and shard give parts of it"
        )
    parts = sorted(value, key=str) if isinstance(value, (set, frozenset)) else value
    return tuple(each for part in parts for each in _given(part))


def _named(given: tuple[Given, ...]) -> list[str]:
    return [
        f"{str(each)[:-1]} #{each._digest()[:DIGITS]}>"
        if isinstance(each, SlotDataset)
        else str(each.path if isinstance(each, Recording) else each)
        for each in given
    ]


Recordings = Annotated[tuple[Given, ...], PlainValidator(_given), PlainSerializer(_named)]
Range = Annotated[
    tuple[Annotated[float, Field(ge=-50, le=80)], ...], Listed, Field(min_length=1, max_length=2)
]


class Simulated(ChannelKeys, Section):
    """One kind of simulated slot.

    Attributes:
        snr: each slot's level is uniform between these two, in dB.
        spread: each user's SNR is then up to so many dB above or below.
        share: of the batches, against the other kinds.
        layout: in place of the training's.
    """

    link: Literal["ideal", "waveform"] = "waveform"
    channel: Channel = "multipath"
    impairments: ImpairmentsText = "harsh"
    snr: Range = (1, 7)
    spread: Annotated[float, Field(ge=0, le=20)] = 1.0
    share: Annotated[float, Field(gt=0)] = 1.0
    layout: AnyLayout | None = None

    @model_validator(mode="before")
    @classmethod
    def _ideal(cls, values: Any) -> Any:
        """Impairments act on samples, of which the ideal link has none."""
        ideal = isinstance(values, Mapping) and values.get("link") == "ideal"
        return {"impairments": "none", **values} if ideal else values


class Schedule(Keys):
    steps: Annotated[int, Field(ge=1, le=10**8)] = 500
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.01
    validate_every: Annotated[int, Field(ge=1)] = 100
    validation_batches: Annotated[int, Field(ge=1, le=10_000)] = 16
    optimizer: Optimizers = "adam"
    schedule: Schedules = "cosine"
    gradient_clip: Annotated[float, Field(ge=0)] = 0.1
    best_by: Literal["loss", "mutual_information", "packet_error_rate", "throughput"] = "loss"


class TrainingConfig(Schedule, LabelledSettings):
    """Slots come from ``simulation``, from ``recordings``, or from both.

    Attributes:
        model: a name, or a module, of which a copy is trained.
        channel, impairments: in place of those of every kind in ``simulation``.
        receiver: that in which the model is trained.
        weights: a trained model to start from, which then gives ``model``.
        recordings_share: of the batches, when there is simulation too.
        validation: recordings or datasets that are never trained on. Without them, that is a
            ``validation_share`` of the recorded slots.
        pick, labels: as for ``SlotDataset``.
        antennas, snr: for each recorded slot, so many channels are drawn, and noise is added
            between these two levels below the mean user, in dB.
    """

    folder: ClassVar[str] = "training"
    batch: Annotated[int, Field(ge=1, le=1 << 14)] = 16

    model: Model | None = None
    model_settings: ModelSettings = {}  # noqa: RUF012
    receiver: Literal["learned", "learned-iterative"] = "learned"
    weights: Name | None = None
    loss: Loss = "llr"
    simulation: Annotated[tuple[Simulated, ...], Listed] | None = None
    channel: Channel | None = None
    impairments: ImpairmentsText | None = None
    recordings: Recordings = ()
    validation: Recordings = ()
    pick: Pick | None = None
    labels: Model | None = None
    antennas: Antennas | None = None
    snr: Range | None = None
    recordings_share: Annotated[float, Field(gt=0, lt=1)] = 0.5
    validation_share: Annotated[float, Field(gt=0, lt=1)] = 0.1
    precision: Literal["32", "bf16-mixed", "16-mixed"] = "32"
    seed: Seed = 0
    device: str = "cpu"

    @model_validator(mode="before")
    @classmethod
    def _spelling(cls, values: Any) -> Any:
        return values | {"precision": str(values.get("precision", 32))}

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if not self.simulated and not self.recordings:
            raise InputError("there is nothing to train on; give simulation or recordings")
        if self.weights and self.model_settings:
            raise InputError("weights bring their own model_settings; leave one of them out")
        if not self.simulated and (self.channel is not None or self.impairments):
            raise InputError("channel and impairments are for simulated slots; give simulation too")
        if self.validation and not self.recordings:
            raise InputError(
                "validation is for a training on recordings, and none is given; add --recordings. "
                "A training on simulation validates on simulated slots; to test it on a recording, "
                "run ncma evaluate RECORDING --weights OUTPUT afterwards"
            )
        if not self.recordings and (self.antennas or self.snr):
            raise InputError(
                "antennas and snr are for recordings; give those too, or set antennas and snr "
                "inside simulation"
            )
        if not self.recordings:
            self._unused("without recordings", *_FOR_RECORDINGS)
        elif self.validation:
            self._unused("beside validation", "validation_share")
        if not (self.recordings and self.simulated):
            self._unused("unless there are both recordings and simulation", "recordings_share")
        return self

    def with_plain_defaults(self) -> Self:
        """As versions up to 0.2 read a kind of slot that names no channel or impairments."""
        plain = {"channel": "balanced", "impairments": "none"}
        kinds = self.simulation and tuple(
            kind.model_copy(
                update={k: v for k, v in plain.items() if k not in kind.model_fields_set}
            )
            for kind in self.simulation
        )
        return self.model_copy(update={"simulation": kinds})

    @property
    def looped(self) -> bool:
        return self.receiver == "learned-iterative"

    @property
    def simulated(self) -> tuple[Simulated, ...]:
        kinds = self.simulation or ()
        if self.simulation is None and not self.recordings:
            kinds = (Simulated(),)
        changes: dict[str, Any] = {"channel": self.channel, "impairments": self.impairments}
        changes |= {} if self.recordings else {"sample_rate": self.sample_rate}
        changes = {key: value for key, value in changes.items() if value is not None}
        return tuple(kind.model_copy(update=changes) for kind in kinds)
