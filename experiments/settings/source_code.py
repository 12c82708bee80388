"""A function's code as a text that is the same on every version of Python, wherever its file is."""

import __future__

import ast
import contextlib
import dis
import functools
import linecache
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType, FunctionType
from typing import Any

Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
Chain = tuple[str, ...]  # A name and its attributes, as in helpers.clip.

_NO_EFFECT = {"ctx", "kind", "annotation", "returns", "type_comment", "type_params"}


@dataclass(frozen=True)
class Code:
    """What a function does, and the global names that it reads.

    The ``text`` is ``portable`` if it comes from the source. Otherwise it is bytecode, which holds
    for this version of Python only.
    """

    text: str
    reads: tuple[Chain, ...]
    portable: bool


def code_of(function: FunctionType) -> Code:
    """Without comments, docstrings, annotations and the values of its defaults."""
    code = function.__code__
    linecache.lazycache(code.co_filename, function.__globals__)  # For a module in an archive.
    return _read(id(code), code)


@functools.lru_cache(maxsize=4096)
def _read(identity: int, code: CodeType) -> Code:
    """It is kept, since the file may be edited or moved while the job runs."""
    node = _node_of(code)
    if node is None:
        return Code(_bytecode(code), tuple(sorted(set(_loaded_globals(code)))), False)
    arguments = [each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)]
    text = _text([getattr(node, "decorator_list", []), arguments, node.body])
    return Code(text, tuple(sorted(set(_read_globals(node, set(code.co_freevars))))), True)


def _text(node: Any) -> str:
    """Unlike ``ast.dump``, it leaves out empty fields, which new versions of Python add."""
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, list):
        return f"[{','.join(_text(each) for each in node if not _is_idle(each))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = {key: value for key, value in ast.iter_fields(node) if key not in _NO_EFFECT}
    if isinstance(node, ast.JoinedStr):  # Some versions put empty texts between the fields.
        fields["values"] = [each for each in node.values if getattr(each, "value", None) != ""]
    filled = (f"{k}={_text(v)}" for k, v in sorted(fields.items()) if v is not None and v != [])
    return f"{type(node).__name__}({','.join(filled)})"


def _is_idle(node: object) -> bool:
    docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return docstring or isinstance(node, ast.Pass)


def _read_globals(function: Function, outer: set[str]) -> Iterator[Chain]:
    body = function.body if isinstance(function.body, list) else [function.body]
    nodes = [each for statement in body for each in _in_scope(statement)]
    local = outer | {each.arg for each in ast.walk(function.args) if isinstance(each, ast.arg)}
    # The variables of a comprehension are not the function's.
    loops = (each.target for each in nodes if isinstance(each, ast.comprehension))
    looping = {name for target in loops for name in ast.walk(target)}
    names = [each for each in nodes if isinstance(each, ast.Name)]
    local |= {each.id for each in names if isinstance(each.ctx, ast.Store) and each not in looping}
    local -= {name for each in nodes if isinstance(each, ast.Global) for name in each.names}
    hidden: set[ast.AST] = set()
    for node in nodes:
        if loops_of := getattr(node, "generators", None):
            own = {n.id for g in loops_of for n in ast.walk(g.target) if isinstance(n, ast.Name)}
            inside = set(ast.walk(node)) - set(ast.walk(loops_of[0].iter))
            hidden |= {each for each in inside if isinstance(each, ast.Name) and each.id in own}
        if isinstance(node, Function):
            yield from _read_globals(node, local)
        chain: Chain = ()
        while isinstance(node, ast.Attribute):
            chain, node = (node.attr, *chain), node.value
        if isinstance(node, ast.Name) and node.id not in local and node not in hidden:
            yield node.id, *chain


def _in_scope(node: ast.AST) -> Iterator[ast.AST]:
    """Outermost first, without annotations and the bodies of inner functions."""
    yield node
    skipped = _NO_EFFECT | ({"body"} if isinstance(node, Function) else set())
    for key, value in ast.iter_fields(node):
        for each in value if isinstance(value, list) else [value]:
            if key not in skipped and isinstance(each, ast.AST):
                yield from _in_scope(each)


def _node_of(code: CodeType) -> Function | None:
    """None unless the source compiles to this very code: its file may have been edited since."""
    linecache.checkcache(code.co_filename)
    source = "".join(linecache.getlines(code.co_filename))
    if code.co_filename == "<string>" and sys.argv[:1] == ["-c"]:
        source = "".join(sys.orig_argv[-len(sys.argv) :][:1])
    flags, wanted = code.co_flags & __future__.annotations.compiler_flag, _bytecode(code)
    for alone in False, True:
        tree, codes = _compiled(source, flags, alone)
        same = [c for c in codes if c.co_qualname == code.co_qualname and _bytecode(c) == wanted]
        if same:
            nearest = min(same, key=lambda each: abs(each.co_firstlineno - code.co_firstlineno))
            return _node_at(tree, nearest)
    return None


@functools.lru_cache(maxsize=16)
def _compiled(source: str, flags: int, alone: bool) -> tuple[ast.Module, list[CodeType]]:
    """A notebook compiles each statement of a cell ``alone``, which can give other bytecode."""
    tree, codes = ast.Module([], []), list[CodeType]()
    flags |= ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    with contextlib.suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
        tree = ast.parse(source)
        parts = [ast.Module([each], []) for each in tree.body] if alone else [tree]
        codes = [compile(part, "", "exec", flags, dont_inherit=True) for part in parts]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    return tree, codes


def _node_at(tree: ast.Module, code: CodeType) -> Function | None:
    """Of several lambdas in a line, the innermost that holds most of its instructions."""
    starts = [(line or 0, column or 0) for line, _, column, _ in code.co_positions()]

    def fit(node: Function) -> tuple[int, int]:
        first, last = (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)
        return sum(first < start < last for start in starts), node.col_offset

    found = (
        node
        for node in ast.walk(tree)
        if isinstance(node, Function)
        and getattr(node, "name", "<lambda>") == code.co_name
        and [*getattr(node, "decorator_list", []), node][0].lineno == code.co_firstlineno
    )
    return max(found, key=fit, default=None)


def _bytecode(value: Any) -> str:
    if isinstance(value, CodeType):
        names = value.co_names, value.co_varnames, value.co_freevars
        return ascii((value.co_code, names, [*map(_bytecode, value.co_consts)]))
    return ascii(sorted(map(ascii, value)) if isinstance(value, frozenset) else value)


def _loaded_globals(code: CodeType) -> Iterator[Chain]:
    chain: Chain = ()
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield (chain := (step.argval,))
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and chain:
            yield (chain := (*chain, step.argval))
        elif step.opname != "EXTENDED_ARG":
            chain = ()
        if isinstance(step.argval, CodeType):
            yield from _loaded_globals(step.argval)
