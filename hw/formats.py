"""Sample formats, under their SigMF names."""

import re

import numpy as np

from ncma_torch.errors import InputError, unknown_choice

# The type of I, and of Q, in each format.
COMPONENTS: dict[str, np.dtype] = {
    f"c{kind}{bits}_{order}": np.dtype(f"{mark}{kind}{bits // 8}")
    for order, mark in (("le", "<"), ("be", ">"))
    for kind, bits in (("f", 32), ("i", 16), ("f", 64), ("i", 32), ("u", 16), ("u", 32))
} | {"ci8": np.dtype("i1"), "cu8": np.dtype("u1")}

# WAV's three-byte integers, which SigMF lacks, and the format that each is widened to.
PACKED = {"ci24_le": "ci32_le", "ci24_be": "ci32_be"}

# What UHD, GNU Radio, SoapySDR and NumPy call them.
ALIASES = {
    **dict.fromkeys(("cf32", "fc32", "cfile", "gr_complex", "complex64"), "cf32_le"),
    **dict.fromkeys(("cf64", "fc64", "complex128"), "cf64_le"),
    **dict.fromkeys(("ci32", "sc32", "cs32"), "ci32_le"),
    **dict.fromkeys(("ci16", "sc16", "cs16"), "ci16_le"),
    **dict.fromkeys(("sc8", "cs8", "ci8_le", "ci8_be"), "ci8"),
    **dict.fromkeys(("cu8_le", "cu8_be"), "cu8"),
    "cu16": "cu16_le",
    "cu32": "cu32_le",
}


def known_format(name: str) -> str | None:
    """The SigMF name of a complex format or of its alias."""
    name = name.strip().lower()
    return name if name in COMPONENTS else ALIASES.get(name)


def parse_format(value: object, what: str) -> str:
    """Like ``known_format``, but raises an error about ``what`` for any other value."""
    if format := known_format(str(value)):
        return format
    if re.fullmatch(r"r[fiu]\d+(_[lb]e)?", str(value).strip().lower()):
        raise InputError(
            f"{what} is {value!r}: the samples are real, not IQ; "
            "use a recording of complex samples, such as cf32_le or ci16_le"
        )
    raise unknown_choice(what, value, COMPONENTS)


def sample_bytes(format: str) -> int:
    return 6 if format in PACKED else 2 * COMPONENTS[format].itemsize


def widened(packed: np.ndarray, format: str) -> np.ndarray:
    """The bytes of a ``PACKED`` format as integers of the same full scale."""
    wide = np.zeros((packed.size // 3, 4), np.uint8)
    for byte in range(3):
        wide[:, byte + format.endswith("_le")] = packed[byte::3]
    return wide.view(COMPONENTS[PACKED[format]])[:, 0]


def to_float(components: np.ndarray, out: np.ndarray) -> None:
    """Convert into ``out``; the full scale of an integer type becomes ±1."""
    with np.errstate(over="ignore", invalid="ignore"):
        np.copyto(out, components, casting="same_kind")
    if components.dtype.kind != "f":
        out *= 2.0 ** (1 - 8 * components.itemsize)
    if components.dtype.kind == "u":
        out -= 1
