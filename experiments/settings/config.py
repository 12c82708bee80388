"""The one way in which settings are read: safe YAML, checked by a pydantic model."""

import os
import re
import typing
import warnings
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any, ClassVar, Self

import pydantic
import yaml
from torch import Tensor

from ncma_torch._checks import plain
from ncma_torch.channel.fading import CHANNELS
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings.parts import DESCRIPTION

MAX_BYTES = 1 << 20
_MAX_DEPTH = 16
_MAX_VALUES = 200_000
# Keys whose values may be paths, each with the names that it takes first.
_PATHS = {
    "channel": CHANNELS,
    "weights": (),
    "recordings": (),
    "validation": (),
    "layout": (),
    "bits": ("decided",),
    "radio": (),
}

PathName = str | os.PathLike[str]


class Section(pydantic.BaseModel):
    """Settings that are checked when they are made. A wrong one raises ``InputError``."""

    model_config = pydantic.ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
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
            if key not in cls.model_fields:
                raise unknown_choice("key", key, cls.model_fields)
            kind = cls.model_fields[key].annotation
            if value is None and type(None) not in typing.get_args(kind):
                raise InputError(f"{key} is empty; give it a value, or leave the key out")
            if isinstance(value, bool) and bool not in (kind, *typing.get_args(kind)):
                raise InputError(f"{key} cannot be {str(value).lower()}")
        return values

    def only(self, kind: type["Section"]) -> dict[str, Any]:
        """The settings that ``kind`` has too, with objects as they were given."""
        return {key: value for key, value in self if key in kind.model_fields}

    def _unused(self, why: str, *keys: str) -> None:
        """Warn of those ``keys`` that were given. A result's own config gives all, and may."""
        given = self.model_fields_set
        if not type(self).model_fields.keys() <= given:
            for key in keys:
                if key in given and getattr(self, key) is not None:
                    flag = f"--{key.replace('_', '-')}"
                    warnings.warn(f"{key} ({flag}) has no effect {why}", stacklevel=3)


def _plain(key: str, value: Any) -> Any:
    """NumPy's and torch's real numbers and arrays as Python's."""
    if isinstance(value, Tensor) and value.is_complex():
        return value
    if type(value) in (list, tuple):
        return type(value)(_plain(key, item) for item in value)
    if type(value) is dict:
        return {name: _plain(key, item) for name, item in value.items()}
    if isinstance(value, str) and DESCRIPTION.fullmatch(value):
        raise InputError(f"{key} holds {value:.80}, which only describes an object; give that")
    return value if isinstance(value, tuple) else plain(value)


def _unquoted(version: Any) -> Any:
    return 1 if version == "1" else version


class Config(Section):
    """A whole config file. Those that ship are in ``configs/<folder>``."""

    folder: ClassVar[str]

    version: typing.Annotated[typing.Literal[1], pydantic.BeforeValidator(_unquoted)] = 1

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except pydantic.ValidationError as error:
            raise InputError(describe(error)) from None

    @classmethod
    def load(cls, source: PathName | None = None, /, **changes: Any) -> Self:
        """From a YAML file or the name of a shipped one. ``changes`` other than None go on top."""
        changes = {key: value for key, value in changes.items() if value is not None}
        if source is None:
            return cls(**changes)
        path = find_config(source, cls.folder)
        values, empty = _read(path)
        try:
            config = cls(**cls.merged(values, changes, path.parent))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        for key, line in empty:
            if key not in changes:
                text = f"{source}, line {line}: {key} is empty, so it is not set; give it a value"
                warnings.warn(text, stacklevel=2)
        return config

    @classmethod
    def merged(
        cls, values: dict[str, Any], changes: dict[str, Any], folder: Path
    ) -> dict[str, Any]:
        """The values of a file in ``folder``, where its paths start, with the changes on top."""
        return located(values, folder) | changes


def located(value: Any, folder: Path, key: str | None = None) -> Any:
    """The values of a file in ``folder``, with the paths among them taken from there."""
    if isinstance(value, dict):
        return {name: located(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [located(item, folder, key) for item in value]
    if key in _PATHS and isinstance(value, str) and value not in _PATHS[key]:
        there = (os.path.exists(f"{folder / value}{end}") for end in ("", ".sigmf-meta"))
        return str((folder / value).absolute()) if any(there) else value
    return value


def describe(error: pydantic.ValidationError) -> str:
    """One sentence on the first fault."""
    first = error.errors()[0]
    place = ".".join(str(part) for part in first["loc"] if re.fullmatch(r"[\w^-]+", str(part)))
    if first["type"] == "value_error":
        message = str(first["ctx"]["error"])
        return f"{place}: {message}" if place and place not in message else message
    if first["type"] == "literal_error" and not place.endswith("version"):
        choices = re.findall(r"'([^']*)'", first["ctx"]["expected"])
        return str(unknown_choice(place, first["input"], choices))
    if first["type"] == "missing":
        return f"{place} is missing; add it"
    if place.endswith("version") and isinstance(first["input"], int):
        return f"{place} is {first['input']!r:.40}, and only 1 is known; upgrade ncma-torch"
    return f"{place} {first['msg'].removeprefix('Input ')}, got {first['input']!r:.80}".strip()


def shipped(folder: str) -> dict[str, Path]:
    files = Path(str(resources.files("ncma_torch.configs") / folder)).glob("*.yaml")
    return {file.stem: file for file in sorted(files)}


def find_config(source: PathName, folder: str) -> Path:
    if os.path.isfile(source):
        return Path(source)
    named = shipped(folder)
    if str(source) in named:
        return named[str(source)]
    raise InputError(
        f"{source} is neither a file nor one of the shipped {folder}: {', '.join(named)}"
    )


def read_yaml(path: Path) -> dict[str, Any]:
    """A mapping from a YAML file, in UTF-8 or UTF-16. Nothing in it is evaluated."""
    return _read(path)[0]


def _read(path: Path) -> tuple[dict[str, Any], list[tuple[str, int]]]:
    """The mapping, and each key that nothing follows, with its line."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES >> 20} MiB for a config")
    try:
        loader = _Loader((text := _text(data)).expandtabs(4))
        values = loader.get_single_data()
    except yaml.MarkedYAMLError as error:
        if tab := _tab_line(text, error):
            raise InputError(f"{path}, line {tab}: a tab is in the indent; use spaces") from None
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}; mend the YAML") from None
    except (yaml.YAMLError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not a YAML config: {str(error).splitlines()[0]}") from None
    if not isinstance(values, dict) or not all(isinstance(key, str) for key in values):
        found = "is empty" if values is None else f"holds {values!r:.40}"
        raise InputError(f"{path} {found}; a config has lines of 'key: value'")
    return values, loader.empty


def _tab_line(text: str, error: yaml.MarkedYAMLError) -> int | None:
    """The last line up to a fault in the indents that is indented with a tab."""
    if error.problem_mark is None or not re.search("<block|not allowed here", str(error.problem)):
        return None
    lines = text.splitlines()[: error.problem_mark.line + 1]
    tabs = [n for n, line in enumerate(lines, 1) if re.match(r" *\t\s*[^\s#]", line)]
    return max(tabs, default=None)


def _text(data: bytes) -> str:
    if b"\0" in data[:4]:
        marked = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = data.decode("utf-16" if marked else "utf-16-le" if data[0] else "utf-16-be")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    text = text.replace("\xa0", " ").rstrip("\x1a")
    return re.sub(r"(?m)[ \t]+(?=\r?$)", "", text)


class _Loader(yaml.SafeLoader):
    """Numbers as YAML 1.2 reads them: 5e6 is one, and 0:6:2 is not. Size and depth are bounded."""

    yaml_implicit_resolvers: ClassVar[Any] = {  # type: ignore[misc]
        first: [rule for rule in rules if not rule[0].endswith(("int", "float", "timestamp"))]
        for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }
    depth = values = 0

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.empty: list[tuple[str, int]] = []

    def compose_node(self, parent: Any, index: Any) -> Any:
        before, alias = self.values, self.check_event(yaml.AliasEvent)
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            raise ValueError(f"it is nested more than {_MAX_DEPTH} deep")
        node: Any = super().compose_node(parent, index)
        self.depth -= 1
        self.values += getattr(node, "size", _MAX_VALUES) if alias else 1
        if self.values > _MAX_VALUES:
            raise ValueError(f"it holds more than {_MAX_VALUES:,} values")
        node.size = self.values - before
        if isinstance(node, yaml.MappingNode) and not alias:
            seen = set()
            for key, value in node.value:
                if isinstance(key.value, str) and key.value in seen:
                    problem = f"the key {key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(str(key.value))
                if value.value == "" and value.tag.endswith(":null"):
                    self.empty.append((str(key.value), key.start_mark.line + 1))
        return node


_Loader.add_implicit_resolver("tag:yaml.org,2002:int", re.compile(r"[-+]?\d[\d_]*$"), None)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?$"), None
)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value.replace("_", "")))
