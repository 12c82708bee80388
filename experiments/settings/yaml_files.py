"""Reading YAML as people save it, in UTF-8 or UTF-16. Nothing in it is evaluated."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from ncma_torch.errors import InputError

MAX_BYTES = 1 << 20
_MAX_DEPTH = 16
_MAX_VALUES = 200_000


def read_yaml(path: Path) -> tuple[dict[str, Any], list[tuple[str, int]]]:
    """The mapping in a file, and each key that nothing follows, with its line."""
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
