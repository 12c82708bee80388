"""Reading YAML as people save it, in UTF-8 or UTF-16. Nothing in it is evaluated."""

import contextlib
import gc
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import yaml

from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.yaml_limits import check_size

MAX_BYTES = 1 << 20
_TAG = "tag:yaml.org,2002:"
# What these keys hold is a name or a path, also where it looks like 1.10, 007 or no.
_NAMES = {"title", "baseline", "group_by", "receiver", "weights", "recordings", "validation"}

if TYPE_CHECKING:
    from yaml import SafeLoader as _SafeLoader
else:
    _SafeLoader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # The first is far faster.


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
        spaced = (text := _text(data)).expandtabs(4)
        check_size(yaml.parse(spaced, _SafeLoader))
        with _uncollected():
            values = (loader := _Loader(spaced)).get_single_data()
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{path}{_fault(text, error)}") from None
    except (yaml.YAMLError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not a YAML config: {str(error).splitlines()[0]}") from None
    if not isinstance(values, dict) or not all(isinstance(key, str) for key in values):
        found = "is empty" if values is None else f"holds {values!r:.40}"
        raise InputError(f"{path} {found}; a config has lines of 'key: value'")
    return values, loader.empty


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """Looking for garbage among a long file's nodes would take longer than reading it."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _text(data: bytes) -> str:
    if b"\0" in data[:4]:
        marked = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = data.decode("utf-16" if marked else "utf-16-le" if data[0] else "utf-16-be")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    lines = re.split(r"\r\n?|\n", text.replace("\xa0", " ").rstrip("\x1a"))
    text = "\n".join(line.rstrip(" \t") for line in lines)
    if control := yaml.reader.Reader.NON_PRINTABLE.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(f"line {line} holds the control character {control[0]!r}; delete it")
    return text


def _fault(text: str, error: yaml.MarkedYAMLError) -> str:
    """What follows the file's name. A fault in the indents is blamed on the last tab before it."""
    lines, said = text.splitlines(), " ".join(filter(None, [error.problem, error.context]))
    if error.problem_mark is None:
        return f": {said:.200}; correct the YAML"
    if "nesting depth" in said:
        return " is not a YAML config: its values are nested too deep"
    last = min(error.problem_mark.line + 1, len(lines))
    if re.search("block|mapping values are not allowed", said):
        for number in range(last, 0, -1):
            rest = lines[number - 1].lstrip(" ")
            if rest.startswith("\t") and not rest.lstrip().startswith("#"):
                return f", line {number}: a tab is in the indent; use spaces"
    return f", line {last}: {said:.200}; correct the YAML at {lines[last - 1].strip()!r:.60}"


class _Loader(_SafeLoader):
    """Numbers as YAML 1.2 reads them: 5e6 is one, and 0:6:2 is not. Names stay as typed."""

    yaml_implicit_resolvers: ClassVar[Any] = {  # type: ignore[misc]
        first: [rule for rule in rules if not rule[0].endswith(("int", "float", "timestamp"))]
        for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_document(self, node: yaml.Node) -> Any:
        self.empty: list[tuple[str, int]] = []
        self._review(node, _NAMES)
        return super().construct_document(node)

    def _review(self, node: yaml.Node, names: set[str], is_name: bool = False) -> None:
        if isinstance(node, yaml.SequenceNode):
            for item in node.value:
                self._review(item, names, is_name)
        elif isinstance(node, yaml.MappingNode):
            seen = set()
            for key, value in node.value:
                if (name := str(key.value)) in seen:
                    problem = f"the key {name!r:.40} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(name)
                if value.value == "" and value.tag == f"{_TAG}null":
                    self.empty.append((name, key.start_mark.line + 1))
                self._review(key, names, is_name)
                inner = set() if name == "model_settings" else names  # Those keys are a user's.
                self._review(value, inner, is_name or name in names)
        elif is_name and node.tag.removeprefix(_TAG) in ("int", "float", "bool"):
            node.tag = f"{_TAG}str"


_Loader.add_implicit_resolver(f"{_TAG}int", re.compile(r"[-+]?\d[\d_]*+$"), None)
_Loader.add_implicit_resolver(
    f"{_TAG}float", re.compile(r"[-+]?(\d[\d_]*+\.?\d*+|\.\d++)([eE][-+]?\d++)?$"), None
)
_Loader.add_constructor(f"{_TAG}int", lambda _, node: int(node.value.replace("_", "")))
