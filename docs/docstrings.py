"""A Griffe extension for the habits of our docstrings that Google's style lacks."""

import re
from typing import Any

import griffe

ENTRIES = re.compile(r"^(?:Args|Attributes):\n(?:    .*\n?)+", re.M)
SHARED = re.compile(r"^    (\w+(?:, \w+)+):(.*(?:\n {5,}.*)*)", re.M)
ROLE = re.compile(r":(?:func|class|meth|attr|mod|data):`~?")
EXAMPLE = re.compile(r"^Example:$", re.M)
BARE_DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.M)


class Habits(griffe.Extension):
    """Splits ``a, b: text`` into an entry each, drops Sphinx's roles, and fences doctests."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = ENTRIES.sub(lambda block: SHARED.sub(split, block[0]), obj.docstring.value)
            text = EXAMPLE.sub("Examples:", ROLE.sub("`", text))
            obj.docstring.value = BARE_DOCTEST.sub(r"```pycon\n\g<0>\n```", text)


def split(entry: re.Match[str]) -> str:
    return "\n".join(f"    {name}:{entry[2]}" for name in entry[1].split(", "))
