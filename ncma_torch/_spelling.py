"""Settings that are spelt as a name and changes to it: ``typical,frequency_offset_hz=6500``."""

from collections.abc import Collection, Mapping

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
