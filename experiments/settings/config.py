"""The one way in which settings are read: safe YAML, checked by a pydantic model."""

import contextlib
import os
import typing
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pydantic
from torch import Tensor

from ncma_torch._checks import plain
from ncma_torch._spelling import in_digits
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings.locations import earlier_config, find_config, located
from ncma_torch.experiments.settings.parts import DESCRIPTION
from ncma_torch.experiments.settings.refusals import describe
from ncma_torch.experiments.settings.stored_configs import StoredConfig, stored_config
from ncma_torch.experiments.settings.yaml_files import read_yaml

PathName = str | os.PathLike[str]


class Section(pydantic.BaseModel):
    """Settings that are checked when they are made. A wrong one raises ``InputError``."""

    model_config = pydantic.ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        protected_namespaces=(),
        arbitrary_types_allowed=True,
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        values = {key: _plain(key, value) for key, value in values.items()}
        for key, value in values.items():
            if "=" in str(key):
                raise InputError(
                    f"{key!r:.40} is no key: inside braces a comma ends a value, so put the whole "
                    "value in quotes"
                )
            if key not in cls.model_fields:
                raise unknown_choice("key", key, cls.model_fields)
            kind = cls.model_fields[key].annotation
            if value is None and type(None) not in typing.get_args(kind):
                raise InputError(f"{key} is empty; give it a value, or leave the key out")
            if isinstance(value, bool) and bool not in (kind, *typing.get_args(kind)):
                raise InputError(f"{key} cannot be {str(value).lower()}")
            values[key] = _whole(kind, value)
        return values

    def only(self, kind: type["Section"]) -> dict[str, Any]:
        """The settings that ``kind`` has too, with objects as they were given."""
        return {key: value for key, value in self if key in kind.model_fields}

    def _unused(self, why: str, *keys: str) -> None:
        """Warn of those ``keys`` that were given. A result's own config gives all, and may."""
        given, fields = self.model_fields_set, type(self).model_fields
        if any(key not in given and field.default is not None for key, field in fields.items()):
            for key in keys:
                if key in given and getattr(self, key) is not None:
                    flag = f"--{key.replace('_', '-')}"
                    warnings.warn(f"{key} ({flag}) has no effect {why}", stacklevel=3)


if TYPE_CHECKING:
    Keys = Section
else:

    class Keys:
        """Keys that several sections mix in. It is no model, so each section has one model base.

        A default that some section replaces goes in ``Field``, or pydantic would warn of a shadow.
        """


def _plain(key: str, value: Any) -> Any:
    """NumPy's and torch's real numbers and arrays as Python's."""
    if type(value) in (int, float) or (isinstance(value, Tensor) and value.is_complex()):
        return value
    if type(value) in (list, tuple):
        return type(value)(_plain(key, item) for item in value)
    if type(value) is dict:
        return {name: _plain(key, item) for name, item in value.items()}
    if isinstance(value, str) and DESCRIPTION.fullmatch(value):
        raise InputError(f"{key} holds {value:.80}, which only describes an object; give that")
    return value if isinstance(value, tuple) else plain(value)


def _whole(kind: Any, value: Any) -> Any:
    """Where ``kind`` takes whole numbers, texts such as ``1e4`` in plain digits."""
    if not isinstance(value, (str, list, tuple)) or int not in (kinds := _kinds(kind)):
        return value
    if not isinstance(value, str):
        return [in_digits(item) if isinstance(item, str) else item for item in value]
    return ",".join(map(in_digits, value.split(",") if tuple in kinds else [value]))


def _kinds(kind: Any) -> list[Any]:
    inner = (each for argument in typing.get_args(kind) for each in _kinds(argument))
    return [typing.get_origin(kind) or kind, *inner]


def _unquoted(version: Any) -> Any:
    return 1 if version == "1" else version


class Config(Section):
    """A whole config file. Those that ship are in ``configs/<folder>``."""

    folder: ClassVar[str]

    _stored: StoredConfig | None = None

    version: typing.Annotated[typing.Literal[1], pydantic.BeforeValidator(_unquoted)] = 1

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except pydantic.ValidationError as error:
            raise InputError(describe(error)) from None

    @classmethod
    def load(cls, source: Any = None, /, **changes: Any) -> Self:
        """From a YAML file, the name of a shipped one, a result or its JSON, or trained weights.

        ``changes`` other than None go on top.
        """
        changes = {key: value for key, value in changes.items() if value is not None}
        if source is None:
            return cls(**changes)
        if stored := stored_config(source):
            try:
                config = cls(**cls.merged(cls.restored(stored, changes), changes))
            except InputError as error:
                raise InputError(f"{stored.name}: {error}") from None
            config._stored = stored
            return config
        path = find_config(source, cls.folder)
        values, empty = read_yaml(path)
        try:
            config = cls(**cls.merged(located(values, path.parent), changes))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        for key, line in empty:
            if key not in changes:
                text = f"{source}, line {line}: {key} is empty, so it is not set; give it a value"
                warnings.warn(text, stacklevel=2)
        return config

    @classmethod
    def load_resuming(
        cls, source: Any, changes: dict[str, Any], fits: Callable[[Self], bool]
    ) -> Self:
        """As :meth:`load`. A shipped config is read as an earlier release had it, if only that
        ``fits`` the run that resumes."""
        config = cls.load(source, **changes)
        if (earlier := earlier_config(source, cls.folder)) and not fits(config):
            with contextlib.suppress(InputError):
                if fits(before := cls.load(earlier, **changes)):
                    warnings.warn(
                        f"The shipped config {earlier.stem} has changed since this run began, so "
                        "the run keeps its earlier settings. Give --overwrite to start afresh "
                        "with the new ones.",
                        stacklevel=2,
                    )
                    return before
        return config

    @classmethod
    def merged(cls, values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
        """The values of a file, with the changes on top."""
        return values | changes

    @classmethod
    def restored(cls, stored: StoredConfig, changes: dict[str, Any]) -> dict[str, Any]:
        """The values that a finished job was given, with its files where they are now."""
        stored.check_job(cls.folder)
        defaults = {key: field.default for key, field in cls.model_fields.items()}
        return stored.values(defaults, changes)
