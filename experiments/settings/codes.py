"""The code as a setting, and as a recording names it."""

from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from ncma_torch.coding.code import Code
from ncma_torch.coding.convolutional_code import ConvolutionalCode, checked_code, is_default
from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings.parts import describe_part
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.air_format import AIR_VERSION

CODES: dict[str, Code] = {"conv": ConvolutionalCode(), "ldpc": LdpcCode()}
# A reader that knows no `ncma:code` must refuse such a recording, and not just find no packets.
LDPC_AIR_VERSION = 2
_OWN = "own"


def _code(value: Any) -> Code:
    if isinstance(value, str) and value not in CODES:
        raise unknown_choice("code", value, CODES)
    return CODES[value] if isinstance(value, str) else checked_code(value)


def _as_text(code: Code) -> str:
    return next((name for name, each in CODES.items() if each == code), None) or describe_part(code)


AnyCode = Annotated[Code, PlainValidator(_code), PlainSerializer(_as_text)]


def with_code(scheme: Scheme, code: Code | None) -> Scheme:
    return scheme if code is None or code is scheme.code else scheme.replace(code=code)


def code_name(code: Code) -> str:
    """What is on the air, however it is decoded: ``conv``, ``ldpc`` or ``own``."""
    return "conv" if is_default(code) else "ldpc" if type(code) is LdpcCode else _OWN


def code_fields(code: Code) -> dict[str, Any]:
    """For a recording's metadata."""
    name = code_name(code)
    return {"air_version": LDPC_AIR_VERSION if name == "ldpc" else AIR_VERSION, "code": name}


def recorded_code(name: str, fields: dict[str, Any], given: Code | None) -> Code | None:
    """The code for the recording ``name``. A user's own is believed: it may decode one of ours."""
    stored = fields.get("ncma:code")
    if stored is None and "ncma:air_version" in fields:
        stored = "conv"
    if stored is None or (given is not None and code_name(given) in (stored, _OWN)):
        return given
    if stored == _OWN:
        raise InputError(f"{name} holds a user's own code; give that object as code, from Python")
    if not isinstance(stored, str) or stored not in CODES:
        raise InputError(
            f"{name} has ncma:code {stored!r:.40}, and only {' and '.join(CODES)} are known; "
            "mend it, or upgrade ncma-torch"
        )
    if given is not None:
        raise InputError(
            f"--code {code_name(given)} contradicts {name}, which has {stored}; leave --code out"
        )
    return CODES[stored]
