"""What identifies an object: its settings, its weights and its code."""

import ast
import collections
import importlib
import linecache
import logging
import random
import subprocess
import sys
import types
import weakref
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

from ncma_torch.experiments.settings import hashing
from ncma_torch.experiments.settings.hashing import hash_of
from ncma_torch.experiments.settings.parts import describe_part
from support.own_parts import Clipped


def test_a_description_sees_settings_code_closures_and_globals():
    def made(body, scale=1, limit=4):
        space = {"nn": nn, "SCALE": scale, "__name__": "mine"}
        exec(f"class M(nn.Module):\n def forward(self, x): return {body}", space)
        part = space["M"]()
        part.clip = lambda x: x.clamp(max=limit)
        return describe_part(part)

    variants = [made("x * SCALE"), made("x + SCALE"), made("x * SCALE", 2), made("x * SCALE", 1, 5)]
    assert len(set(variants)) == 4 and made("x * SCALE") == variants[0]
    assert describe_part(Clipped(1)) != describe_part(Clipped(2))


def described_with(body, **names):
    space = {"nn": nn, "__name__": "mine"} | names
    exec(f"class M(nn.Module):\n def forward(self, x): return {body}", space)
    return describe_part(space["M"]())


def test_a_description_leaves_out_what_the_part_does_not_depend_on():
    assert described_with("x.h", h=1) == described_with("x.h", h=2) == described_with("x.h")
    before = described_with("log.debug(x)", log=logging.getLogger("mine"))
    logging.getLogger("mine.later").debug("nothing")
    assert described_with("log.debug(x)", log=logging.getLogger("mine")) == before


def test_a_description_follows_names_into_a_users_modules():
    def made(source):
        helpers = types.ModuleType("helpers")
        exec(source, vars(helpers))
        return described_with("helpers.clip(x)", helpers=helpers)

    source = "LIMIT = 4\ndef clip(x): return x.clamp(max=LIMIT)\nunused = 1"
    assert made(source) == made(source.replace("1", "2"))
    assert (
        len({made(source), made(source.replace("4", "5")), made(source.replace("max", "min"))}) == 3
    )


@pytest.mark.parametrize(
    "make",
    [
        slice,
        lambda n: (torch.Tensor.abs, torch.Tensor.relu)[n],
        lambda n: (np.sin, np.cos)[n],
        lambda n: [weakref.proxy(nn.Identity()), n],
        lambda n: collections.deque([n]),
        lambda n: bytearray([n]),
        random.Random,
        np.random.RandomState,
        lambda n: [*(pair := [torch.zeros(1), torch.ones(1)]), pair[n]],
    ],
)
def test_a_description_sees_values_that_have_no_attributes(make):
    first, same, other = (described_with("value", value=make(n)) for n in (0, 0, 1))
    assert first == same != other


# Syntax and standard classes whose bytecode, syntax tree or members differ between versions.
SOURCE = """
import contextlib, dataclasses, enum, functools, re, threading, typing
from pathlib import Path
import torch

HERE, LIMIT, k, unread = Path(__file__ if "__file__" in globals() else "/").parent, 4, 2, 0

class Kind(enum.Enum):
    SOFT = 1

class Pair(typing.NamedTuple):
    low: int = 0

@dataclasses.dataclass
class Sizes:
    widths: list = dataclasses.field(default_factory=lambda: [8, 16])

@functools.lru_cache
def table(n):
    return [k * n for k in range(k)]

@contextlib.contextmanager
def quiet():
    yield "quiet"

class Mine(torch.nn.Module):
    'A model.'
    gain = 3

    def __init__(self, depth=1):
        super().__init__()
        self.parts = Kind.SOFT, Pair(), Sizes(), re.compile("a+"), threading.Lock(), HERE
        self.first, self.second = lambda x: x + 5, lambda x: x - 6
        self.layer = torch.nn.PReLU()

    @functools.cached_property
    def name(self) -> str:
        return f"{__name__!r:>{LIMIT}}{self.gain=}" "é"

    @torch.no_grad()
    def forward(self, x):
        with quiet():
            for unread in table(7):  # A comment.
                x = x[1:] if not x.ndim > 1 else {n: x for n in "ab"}["a"].clamp(max=LIMIT) + unread
        return x
"""
SHOW = "from ncma_torch.experiments.settings.hashing import hash_of; print(hash_of(Mine()))"
KNOWN = "ea90488c6a0d-da469e2c92cf"


@pytest.fixture
def loaded(tmp_path):
    """The class of a source, each time from another file."""

    def load(source=SOURCE, name="mine"):
        (folder := tmp_path / str(len([*tmp_path.iterdir()]))).mkdir()
        (path := folder / f"{name}.py").write_text(source, "utf-8")
        spec = importlib.util.spec_from_file_location(name, path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module.Mine, path

    return load


def test_the_hash_is_the_same_on_every_python_and_from_every_file(loaded):
    """Python 3.11 and 3.13 both give it. Stored runs hold such hashes, so it must not change."""
    assert hash_of(loaded()[0]()) == hash_of(loaded(name="renamed")[0]()) == KNOWN


@pytest.mark.slow
def test_a_script_and_a_command_line_give_that_hash_too(tmp_path):
    (script := tmp_path / "script.py").write_text(SOURCE + SHOW, "utf-8")
    for arguments in [script], ["-O", "-c", SOURCE + SHOW, "more"]:
        assert subprocess.check_output([sys.executable, *arguments], text=True).strip() == KNOWN


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("# A comment.", "\n\n# Another."),
        ("'A model.'", "'Mine.'"),
        ("def table(n):", "def table(n: int) -> list:\n    'Some numbers.'"),
        (", lambda x: x - 6", ", (\n lambda x: (x\n - 6))"),
        ("4, 2, 0", "4, 2, 1"),
        ('"ab"', "'a' 'b'"),
    ],
)
def test_comments_layout_and_unread_values_do_not_count(loaded, old, new):
    assert SOURCE.count(old) == 1 and hash_of(loaded(SOURCE.replace(old, new))[0]()) == KNOWN


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[("4, 2, 0", "5, 2, 0"), ("4, 2, 0", "4, 3, 0"), ("SOFT = 1", "SOFT = 2")],
        *[("int = 0", "int = 1"), ("[8, 16]", "[8, 17]"), ("k * n", "n * k"), ('"quiet"', "1")],
        *[("gain = 3", "gain = 3.0"), ("depth=1", "depth=2"), ("x + 5", "x * 5"), ("- 6", "- 7")],
        *[("!r:>", "!r:<"), ("@torch.no_grad()", "@torch.enable_grad()"), ("not x", "x")],
        ("        return x\n", "            return x\n"),
    ],
)
def test_each_change_of_code_counts_also_before_an_object_is_made(loaded, old, new):
    assert SOURCE.count(old) == 1
    assert hash_of(loaded(SOURCE.replace(old, new))[0]) != hash_of(loaded()[0])


def test_each_of_two_lambdas_in_a_line_has_its_own_code():
    first, same, other = (lambda x: x + 1), (lambda x: x + 1), (lambda x: x - 1)
    assert hash_of(first) == hash_of(same) != hash_of(other) and "py" not in hash_of(other)


def test_the_code_that_runs_counts_and_not_what_its_file_says_later(loaded):
    (seen, first), (commented, second), (stale, third) = loaded(), loaded(), loaded()
    hash_of(seen())
    first.unlink()
    second.write_text("# More lines.\n\n" + SOURCE, "utf-8")
    third.write_text(changed := SOURCE.replace("x + 5", "x + 55"), "utf-8")
    assert hash_of(seen()) == hash_of(commented()) == KNOWN
    assert hash_of(stale()) != hash_of(loaded(changed)[0]())
    assert hash_of(stale()).endswith(hashing.PYTHON)


def test_a_cell_of_a_notebook_gives_the_hash_of_a_file(monkeypatch):
    """As IPython runs it: the text is in ``linecache``, and each statement is compiled alone."""
    entry = len(SOURCE), None, SOURCE.splitlines(keepends=True), "<cell 1>"
    monkeypatch.setitem(linecache.cache, "<cell 1>", entry)
    space = {"__name__": "__main__"}
    for statement in ast.parse(SOURCE).body:
        exec(compile(ast.Module([statement], []), "<cell 1>", "exec"), space)
    assert hash_of(space["Mine"]()) == KNOWN


@pytest.mark.parametrize("kind", [Path, str])
def test_a_path_stands_for_what_its_file_holds(kind, tmp_path):
    for name, text in zip(["a.npy", "b.npy", "c.npy", "a.log", "c.log"], "11212", strict=True):
        (tmp_path / name).write_text(text)
    (tmp_path / "flag").touch()
    a, b, c, *others = (
        describe_part(Clipped(kind(tmp_path / name)))
        for name in ("a.npy", "b.npy", "c.npy", "a.log", "c.log", "", "not yet", "flag")
    )
    assert a == b != c and len(set(others)) == 1
    (tmp_path / "a.npy").write_text("22")
    assert describe_part(Clipped(kind(tmp_path / "a.npy"))) != a


def test_torchs_bookkeeping_does_not_count_but_a_hook_does():
    plain, later, hooked = (nn.PReLU() for _ in range(3))
    del later._state_dict_pre_hooks
    later._kept_by_a_later_version = 1
    hooked.register_forward_hook(lambda *_: None)
    assert hash_of(plain) == hash_of(later.eval()) != hash_of(hooked)


def test_the_code_of_a_parametrized_model_counts(loaded):
    def hashed(source):
        model = loaded(source)[0]()
        model.weight = nn.Parameter(torch.ones(2, 2))
        return hash_of(nn.utils.parametrizations.weight_norm(model))

    assert hashed(SOURCE) == hashed(SOURCE) != hashed(SOURCE.replace("not x", "x"))


def test_an_installed_package_counts_only_if_the_model_is_of_it(tmp_path, monkeypatch):
    (folder := tmp_path / "site-packages").mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def hashes(source):
        (folder / "installed_model.py").write_text(source, "utf-8")
        importlib.invalidate_caches()
        module = importlib.import_module("installed_model")
        found = hash_of(nn.Sequential(module.Mine())), hash_of(Clipped(module.table))
        del sys.modules["installed_model"]
        return found

    first, second = hashes(SOURCE), hashes(SOURCE.replace("k * n", "k ** n"))
    assert first[0] != second[0] and first[1] == second[1]
