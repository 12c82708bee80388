"""Pydantic's errors in plain words."""

import re

import pydantic

from ncma_torch.errors import unknown_choice


def describe(error: pydantic.ValidationError) -> str:
    """One sentence on the first fault."""
    first = error.errors(include_url=False)[0]
    place = ".".join(str(part) for part in first["loc"] if re.fullmatch(r"[\w^-]+", str(part)))
    if first["type"] == "value_error":
        message = str(first["ctx"]["error"])
        return f"{place}: {message}" if place and place not in message else message
    if first["type"] == "literal_error" and not place.endswith("version"):
        choices = re.findall(r"'([^']*)'", first["ctx"]["expected"])
        return str(unknown_choice(place, first["input"], choices))
    if first["type"] in ("int_parsing", "int_from_float"):
        return f"{place} must be a whole number, such as 10000 or 1e4, got {first['input']!r:.80}"
    if first["type"] == "too_long":
        return f"{place} has too many values; give at most {first['ctx']['max_length']:,}"
    if first["type"] == "missing":
        return f"{place} is missing; add it"
    if place.endswith("version") and isinstance(first["input"], int):
        return f"{place} is {first['input']!r:.40}, and only 1 is known; upgrade ncma-torch"
    return f"{place} {first['msg'].removeprefix('Input ')}, got {first['input']!r:.80}".strip()
