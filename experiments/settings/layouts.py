"""Frame layouts from YAML, so that the frames of any testbed can be described."""

import string
from dataclasses import asdict, fields
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings.config import Config, PathName, Section
from ncma_torch.experiments.settings.values import AnyScheme
from ncma_torch.ofdm import subcarriers
from ncma_torch.ofdm.layout import FrameLayout, TrainingField

_NAMED = {"802.11a": subcarriers.DATA, "802.11a-long": subcarriers.LONG_TRAINING}


def _expand(value: Any) -> Any:
    if isinstance(value, str) and value not in _NAMED:
        raise unknown_choice("sequence", value, _NAMED)
    return _NAMED[value] if isinstance(value, str) else value


def _number(value: Any) -> Any:
    return value.replace(" ", "").replace("i", "j") if isinstance(value, str) else value


Values = Annotated[
    tuple[Annotated[complex, BeforeValidator(_number)], ...], BeforeValidator(_expand)
]


class FieldConfig(Section):
    users: dict[str, Values]
    prefix: int = 32
    repeats: int = 2
    gap: int = 0


class LayoutConfig(Config):
    """A :class:`FrameLayout` with users by name, and the scheme that they send."""

    folder: ClassVar[str] = "layouts"

    scheme: AnyScheme
    training: Annotated[tuple[FieldConfig, ...], Field(max_length=32)]
    data_symbols: int
    pilots: dict[str, tuple[Values, ...]] = {}  # noqa: RUF012
    data_subcarriers: Annotated[tuple[int, ...], BeforeValidator(_expand)] = subcarriers.DATA
    pilot_subcarriers: tuple[int, ...] = subcarriers.PILOTS
    fft_size: int = subcarriers.FFT_SIZE
    prefix: int = subcarriers.PREFIX
    gap: int = 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.layout()
        return self

    def layout(self) -> FrameLayout:
        users = self.scheme.users
        for named in (set(self.pilots), *(set(field.users) for field in self.training)):
            if strangers := named - set(users):
                raise unknown_choice("user", min(strangers), users)
        if self.pilot_subcarriers and not self.pilots:
            raise InputError("pilots is missing; add it, or set pilot_subcarriers to []")
        silence = (0j,) * (len(self.data_subcarriers) + len(self.pilot_subcarriers))
        training = tuple(
            TrainingField(
                tuple(field.users.get(user, silence) for user in users),
                **field.model_dump(exclude={"users"}),
            )
            for field in self.training
        )
        pilots = tuple(self.pilots.get(u, (silence[: len(self.pilot_subcarriers)],)) for u in users)
        rest = self.model_dump(exclude={"version", "scheme", "training", "pilots"})
        return FrameLayout(training, pilots, **rest)


def layout_keys(layout: FrameLayout) -> dict[str, Any]:
    """As JSON, from which :class:`LayoutConfig` makes it again."""

    def by_user(values: Any) -> dict[str, Any]:
        return dict(zip(string.ascii_uppercase, _as_json(values), strict=False))

    keys = {field.name: getattr(layout, field.name) for field in fields(layout)}
    training = [asdict(field) for field in layout.training]
    return {key: _as_json(value) for key, value in keys.items() if key != "training"} | {
        "scheme": ",".join(["bpsk"] * layout.users),
        "training": [{"users": by_user(field.pop("values")), **field} for field in training],
        "pilots": by_user(layout.pilots),
    }


def _as_json(value: Any) -> Any:
    if isinstance(value, (tuple, list)):
        return [_as_json(item) for item in value]
    return (str(value) if value.imag else value.real) if isinstance(value, complex) else value


def load_layout(source: PathName) -> FrameLayout:
    """A frame layout for `find_slots`, from YAML. `docs/grids.md` lists the keys.

    Args:
        source: a YAML file, or the name of a shipped one: `"air-v1"` or `"renew-two-users"`.

    Returns:
        The checked layout.

    Examples:
        >>> from ncma_torch.experiments import load_layout
        >>> layout = load_layout("renew-two-users")
        >>> layout.users, layout.fft_size, layout.data_symbols
        (2, 64, 46)
    """
    return LayoutConfig.load(source).layout()
