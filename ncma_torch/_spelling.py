"""Settings that are spelt as text, such as ``typical,frequency_offset_hz=6500`` or ``1e4``."""

import re
from collections.abc import Collection, Mapping
from fractions import Fraction

from ncma_torch.errors import unknown_choice


def name_and_changes(text: str, default: str) -> tuple[str, dict[str, str]]:
    """The name is ``default`` if the text begins with a change."""
    parts = [part.strip() for part in text.split(",")]
    name = default if "=" in parts[0] else parts.pop(0)
    pairs = (part.partition("=") for part in parts)
    return name, {key.strip(): value.strip() for key, _, value in pairs}


def check_keys(what: str, changes: Mapping[str, object], known: Collection[str]) -> None:
    for key in changes:
        if key not in known:
            raise unknown_choice(what, key, known)


def spelt(name: str, changes: Mapping[str, object]) -> str:
    return ",".join([name, *(f"{key}={value}" for key, value in changes.items())])


def in_digits(text: str) -> str:
    """A whole number such as ``1e4`` or ``10,000`` as ``10000``. Any other text stays."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3}){1,9}", number := text.strip()):
        return number.replace(",", "")
    if re.fullmatch(r"[-+]?\d{1,30}(\.\d{0,30})?([eE][-+]?\d{1,2})?", number):
        return text if (value := Fraction(number)) % 1 else str(value)
    return text
