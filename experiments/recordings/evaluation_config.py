"""The settings of an evaluation."""

import os
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from ncma_torch.experiments.settings.comparing import ComparisonKeys, Stage
from ncma_torch.experiments.settings.ranges import warn_of_slips
from ncma_torch.experiments.settings.reading import LabelledSettings, Pick
from ncma_torch.experiments.settings.receivers import ReceiverKeys
from ncma_torch.experiments.settings.values import Antennas, Seed, all_levels, listed


def _levels(value: Any) -> list[float]:
    parts = [str(part) for part in listed(value)]
    levels = all_levels(parts)
    for part in parts:
        warn_of_slips("snr", part)
    return levels


def _names(value: Any) -> Any:
    return [value] if isinstance(value, (str, int, os.PathLike)) else value


class EvaluationConfig(ComparisonKeys, ReceiverKeys, LabelledSettings):
    """Every receiver is run on every recording, choice of antennas and level of added noise.

    Attributes:
        group_by: ``folder``, or a key of the recordings' metadata.
        shared_noise: all recordings get the same draw of noise, as they did up to version 0.3.
    """

    folder: ClassVar[str] = "evaluations"

    recordings: Annotated[
        tuple[Annotated[str, BeforeValidator(str)], ...], BeforeValidator(_names)
    ] = ()
    group_by: Annotated[str, Field(min_length=1)] | None = None
    antennas: Antennas | None = None
    pick: Pick | None = None
    snr: Annotated[tuple[float, ...], BeforeValidator(_levels)] | None = None
    repeats: Annotated[int, Field(ge=1, le=10_000)] = 1
    shared_noise: bool = False
    seed: Seed = 0
    device: str = "cpu"
    stage: Stage = "phy"
