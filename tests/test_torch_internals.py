"""torch's private names: one file holds them all, and says which one has moved."""

import ast
import pkgutil
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("ncma_torch", "receivers", "hw", "experiments", "train", "cli")
INTERNALS = ROOT / "ncma_torch" / "_torch_internals.py"
NAMES = re.findall(r'_find\("(.+)"\)', INTERNALS.read_text())
LATE = re.findall(r'_late\("([\w.]+)"\)', INTERNALS.read_text())  # The tests of export use each.


def private_names(source):
    """The dotted names in torch that a source imports, spells or quotes, with a private part."""
    nodes, imported, found = list(ast.walk(ast.parse(source))), {}, set()
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            within = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {each.asname or each.name: within + each.name for each in node.names}
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            found.add(f"{imported.get(first, first)}.{rest}")
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            found.add(node.value)
    found |= set(imported.values())
    return {name for name in found if re.fullmatch(r"torch(\.\w+)*\._(?!_)[\w.]+", name)}


@pytest.mark.parametrize("name", NAMES)
def test_a_name_is_there_and_its_loss_is_named(name, monkeypatch):
    owner, _, attribute = name.rpartition(".")
    assert hasattr(pkgutil.resolve_name(owner), attribute), f"torch has moved {name}"
    with monkeypatch.context() as patch, pytest.raises(ImportError, match=f"needs {name}, which"):
        patch.delattr(pkgutil.resolve_name(owner), attribute)
        runpy.run_path(str(INTERNALS))


def test_no_other_file_uses_one():
    paths = (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))
    used = {path: names for path in paths if (names := private_names(path.read_text()))}
    assert used == {INTERNALS: {*NAMES, *LATE}}


@pytest.mark.parametrize(
    "source",
    [
        "import torch\ntorch._C.f()",
        "import torch._dynamo",
        "from torch.utils import _pytree",
        "from torch.utils._pytree import tree_map",
        "from torch import nn as layers\nlayers.modules._functions",
    ],
)
def test_each_way_of_using_one_is_seen(source):
    assert private_names(source)
