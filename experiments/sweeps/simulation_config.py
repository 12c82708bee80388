"""The settings of a simulation, and the points that they stand for."""

import itertools
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.tally import Tally
from ncma_torch.experiments.settings.channels import uses_sample_rate
from ncma_torch.experiments.settings.codes import with_code
from ncma_torch.experiments.settings.comparing import ComparisonKeys
from ncma_torch.experiments.settings.config import Keys
from ncma_torch.experiments.settings.devices import check_batch
from ncma_torch.experiments.settings.ranges import MAX_POINTS
from ncma_torch.experiments.settings.sent import with_scheme
from ncma_torch.experiments.settings.stored_configs import StoredConfig
from ncma_torch.experiments.settings.values import (
    Seed,
    listed,
)
from ncma_torch.experiments.sweeps.curves import Change, Curve, Series

MAX_SLOTS = 10**10
_SLOTS, _SLOTS_WITH_A_RULE = 4000, 1_000_000


class Stop(Keys):
    """A point ends at ``slots``, or sooner if it has lost ``errors`` packets after PHY bridging,
    or if the 95% interval of its ``mac`` throughput is no wider than ``interval``."""

    slots: Annotated[int, Field(ge=1, le=MAX_SLOTS)] | None = None
    errors: Annotated[int, Field(ge=1)] | None = None
    interval: Annotated[float, Field(gt=0)] | None = None

    @property
    def most_slots(self) -> int:
        return self.slots or (_SLOTS_WITH_A_RULE if self.errors or self.interval else _SLOTS)

    def reached(self, tally: Tally) -> bool:
        if tally.slots >= self.most_slots or (self.errors and tally.lost() >= self.errors):
            return True
        if self.interval is None or not tally.slots:
            return False
        low, high = tally.total().interval["mac"]
        return high - low <= self.interval


class SimulationConfig(ComparisonKeys, Stop, Curve):
    """Every system is run in every case, at every SNR.

    Attributes:
        systems: changes that each give a curve.
        cases: changes that each give a panel.
        batch: slots drawn at once. Each batch has its own seed, so counts depend on this.
    """

    folder: ClassVar[str] = "simulations"

    seed: Seed = 0
    device: str = "cpu"
    batch: Annotated[int, Field(ge=1, le=1 << 16)] | None = None
    systems: tuple[Change, ...] = ()
    cases: tuple[Change, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _schemes_of_the_layouts(cls, values: Any) -> Any:
        """A system or a case takes its layout's scheme, unless the config names one for it."""
        if not isinstance(values, dict) or "scheme" in values:
            return values
        parts = {
            k: v for k in ("systems", "cases") if isinstance(v := values.get(k), (list, tuple))
        }
        for name, changes in parts.items():
            others = (each for other in parts.keys() - {name} for each in parts[other])
            if not any(isinstance(each, dict) and "scheme" in each for each in others):
                values = values | {name: list(map(with_scheme, changes))}
        return values

    @model_validator(mode="after")
    def _possible(self) -> Self:
        series = self.series()
        curves = [each.curve for each in series]
        choices = [each for curve in curves for each in curve.choices().values()]
        self.check_used(choices)
        for change in *self.systems, *self.cases:
            weights = {"weights": change.weights or self.weights}
            own = "receiver" in change.model_fields_set
            used = change.model_copy(update=weights).choices().values() if own else choices
            change._check_iterative([each.receiver for each in used])
        if all(curve.link == "ideal" and not uses_sample_rate(curve.channel) for curve in curves):
            self._unused(
                "without link waveform, or a channel that is measured, TDL or moving", "sample_rate"
            )
        for case in dict.fromkeys(each.case for each in series):
            panel = [each for each in series if each.case == case]
            names = [name for each in panel for name in each.names]
            self.check_comparison(names, max(len(each.snr_db) for each in panel))
        return self

    @classmethod
    def merged(cls, values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
        for name in "systems", "cases":
            parts = values.get(name)
            for part in parts if isinstance(parts, list) and name not in changes else []:
                if isinstance(part, dict) and (clash := sorted(part.keys() & changes.keys())):
                    raise InputError(f"its {name} set {clash[0]}; change that in a copy of it")
        if changes.keys() & {"snr", "ebn0"}:  # Either replaces the file's levels.
            values = {key: value for key, value in values.items() if key not in ("snr", "ebn0")}
        return super().merged(values, changes)

    @classmethod
    def restored(cls, stored: StoredConfig, changes: dict[str, Any]) -> dict[str, Any]:
        """A curve or panel that is called after a file keeps its name when that has moved."""
        values = super().restored(stored, changes)
        for key in {"systems", "cases"} & values.keys():
            for before, now in zip(stored.config[key], values[key], strict=True):
                if (
                    before != now
                    and not now.get("title")
                    and not isinstance(now.get("weights"), dict)
                ):
                    title = _spelt(
                        {k: v for k, v in before.items() if k not in ("receiver", "title")}
                    )
                    receivers = [*(now.get("receiver") or values.get("receiver") or ["ncma"])]
                    lone = key == "systems" and len(receivers) == 1
                    now["title"] = ", ".join([title, *receivers * lone])
        return values

    def series(self) -> list[Series]:
        series, curves, count = [], set(), 0
        for case, system in itertools.product(
            self.cases or [Change.load()], self.systems or [Change.load()]
        ):
            if clash := sorted(_given(case).keys() & _given(system).keys()):
                raise InputError(f"both systems and cases set {clash[0]}; leave it to one of them")
            values = self.only(Curve) | _given(case) | _given(system)
            values["scheme"] = with_code(values["scheme"], values["code"])
            if values["points"] is not None:
                values["scheme"] = values["scheme"].replace(points=values["points"])
            given = self.model_fields_set | case.model_fields_set | system.model_fields_set
            curve = Curve.model_construct(given & values.keys(), **values)
            length, slots = curve.checked_format().layout.length, self.batch or 1
            check_batch(
                min(slots, self.most_slots), length, curve.antennas, curve.link, self.device
            )
            points, names, receivers = curve.levels(), [], curve.choices()
            for receiver in receivers:
                shown = receiver if len(receivers) > 1 or not system.title else None
                names.append(", ".join(filter(None, [_title(system), shown])))
                if (names[-1], _title(case)) in curves:
                    raise InputError(
                        f"two curves are called {names[-1]!r}; give each its own title"
                    )
                curves.add((names[-1], _title(case)))
            series.append(Series(curve, names, _title(case) or None, points))
            if (count := count + len(names) * len(points)) > 10 * MAX_POINTS:
                raise InputError(f"there are over {10 * MAX_POINTS:,} points; split the sweep")
        return series

    def described(self) -> dict[str, Any]:
        """As JSON, from which the same config can be made again."""
        values = self.model_dump(mode="json")
        for name in "systems", "cases":
            values[name] = [
                c.model_dump(mode="json", exclude_unset=True) for c in getattr(self, name)
            ]
        return values


def _given(change: Change) -> dict[str, Any]:
    return {key: getattr(change, key) for key in sorted(change.model_fields_set - {"title"})}


def _title(change: Change) -> str:
    return title_of(change.model_dump(mode="json", exclude_unset=True, exclude={"receiver"}))


def title_of(change: dict[str, Any]) -> str:
    """Of a system or a case, as JSON. The curves of several models go by the models' names."""
    unsaid = ("receiver", "title", *("weights", "model") * isinstance(change.get("weights"), dict))
    return change.get("title") or _spelt({k: v for k, v in change.items() if k not in unsaid})


def _spelt(given: dict[str, Any]) -> str:
    values = {k: ["own"] if isinstance(v, dict) else listed(v) for k, v in sorted(given.items())}
    return ", ".join(f"{k} {','.join(map(str, v))}" for k, v in values.items())
