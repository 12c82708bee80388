"""Flags as people type them: 1e4 is a whole number, and a flag that is dropped gets a warning."""

import shlex
import typing
import warnings
from collections.abc import Iterator
from typing import Any

from typer.core import TyperCommand

from ncma_torch._spelling import in_digits

# Flags that take a list with commas, each with the commands in which it does.
_LISTS = {
    "receiver": ("simulate", "evaluate"),
    "pick": ("evaluate", "train"),
    "snr": ("evaluate", "access"),
    "shifts": ("access",),
}
_ONE_EACH = ("snr", "ebn0", "message_packets", "scheme")
_MODULATIONS = {"bpsk", "qpsk", "split-qpsk", "16qam", "64qam"}


class WarningCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        args, typed = list(args), dict[Any, list[str]]()
        kinds = typing.get_type_hints(self.callback)
        for option, place, value in list(_typed(self.params, args)):
            if kinds.get(option.name) in (int, int | None):
                args[place] = args[place].removesuffix(value) + (value := in_digits(value))
            typed.setdefault(option, []).append(value)
        rest = super().parse_args(ctx, args)
        for option, values in typed.items():
            flag = option.opts[0]
            if len(set(values) if option.is_flag else values) > 1 and not option.multiple:
                last = values[-1] if option.is_flag else f"{flag} {shlex.quote(values[-1])}"
                text = f"{flag} is given {len(values)} times, and only the last counts: {last}"
                if joined := _joined(str(self.name), option.name, values):
                    text += f". For all of them, write {flag} {shlex.quote(joined)}"
                warnings.warn(text, stacklevel=1)
            # With a baseline, which a config may name, the stage is also that of the gain.
            compared = any(map(ctx.params.get, ("baseline", "config", "configs")))
            if option.name in ("plot", None if compared else "stage") and not ctx.params["output"]:
                warnings.warn(f"{flag} has no effect without --output; add that", stacklevel=1)
        return rest


def _typed(parameters: list[Any], words: list[str]) -> Iterator[tuple[Any, int, str]]:
    """Each option, the word that holds its value, and the value or, for a switch, its spelling."""
    options = {n: p for p in parameters for n in (*p.opts, *p.secondary_opts) if n.startswith("-")}
    rest = enumerate(words)
    for place, word in rest:
        if word == "--":
            return
        name, attached, value = (
            word.partition("=") if word.startswith("--") else (word[:2], word[2:], word[2:])
        )
        if option := options.get(name):
            if option.is_flag or attached:
                yield option, place, name if option.is_flag else value
            elif following := next(rest, None):
                yield option, *following


def _joined(command: str, name: str, values: list[str]) -> str | None:
    """One value that says what all of them do, if there is one."""
    parts = [part for value in values for part in value.split(",")]
    if len(set(values)) == 1:
        return None
    if command in _LISTS.get(name, ()):
        return ",".join(parts if command == "access" else dict.fromkeys(parts))
    if name == "impairments":
        profiles = [part for part in parts if "=" not in part]
        return ",".join(sorted(parts, key=lambda p: "=" in p)) if len(profiles) < 2 else None
    if command == "simulate" and all(value.startswith("all=") for value in values):
        return "all=" + ",".join(dict.fromkeys(part.removeprefix("all=") for part in parts))
    if name not in _ONE_EACH or parts != values or any("=" in part for part in parts):
        return None
    return ",".join(parts) if name != "scheme" or {*parts} <= _MODULATIONS else None
