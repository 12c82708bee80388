"""The code as a setting, and as a recording names it: ``conv`` or ``ldpc``, and then any rate."""

import json
import re
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from ncma_torch.coding.code import Code
from ncma_torch.coding.convolutional import GENERATORS
from ncma_torch.coding.convolutional_code import ConvolutionalCode, checked_code
from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings.parts import describe_part
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.air_format import AIR_VERSION

CODES: dict[str, Code] = {"conv": ConvolutionalCode(), "ldpc": LdpcCode()}
# Of every code but `conv`: a reader that knows no `ncma:code` must refuse such a recording, and not
# just find no packets.
LDPC_AIR_VERSION = 2
_OWN = "own"
# Results of version 0.2 describe these as a user's objects, and its recordings call them `own`.
_PUNCTURED = tuple(ConvolutionalCode(rate=rate) for rate in ("2/3", "3/4", "5/6"))


def _named(text: str) -> Code:
    name, *changes = (part.strip() for part in text.split(","))
    if "=" in name:
        raise InputError(f"code {text!r:.60} must start with conv or ldpc, as in ldpc,rate=3/4")
    if name not in CODES:
        raise unknown_choice("code", name, CODES)
    if not changes:
        return CODES[name]
    key, _, rate = (part.strip() for part in changes[0].partition("="))
    if key != "rate" or len(changes) > 1:
        raise InputError(f"code {text!r:.60} may only set one rate, as in {name},rate=3/4")
    return LdpcCode(rate=rate) if name == "ldpc" else ConvolutionalCode(rate=rate)


def _code(value: Any) -> Code:
    return _named(value) if isinstance(value, str) else checked_code(value)


def _as_text(code: Code) -> str:
    name = code_name(code)
    return name if name != _OWN and _named(name) == code else describe_part(code)


AnyCode = Annotated[Code, PlainValidator(_code), PlainSerializer(_as_text)]


def with_code(scheme: Scheme, code: Code | None) -> Scheme:
    return scheme if code is None or code is scheme.code else scheme.replace(code=code)


def code_name(code: Code) -> str:
    """What is on the air, however it is decoded, as ``--code`` spells it; or else ``own``."""
    if type(code) is LdpcCode:
        name = "ldpc"
    elif type(code) is ConvolutionalCode and code.generators == GENERATORS:
        name = "conv"
    else:
        return _OWN
    return f"{name},rate={code.rate}" if code.rate else name


def respelt(stored: Any) -> Any:
    """Stored JSON values, with names in the place of the descriptions of punctured codes."""
    old = r"<ConvolutionalCode\(generators=\(91, ?121\), ?rate='(\d/\d)'\) #[0-9a-f]{16}>"
    return json.loads(re.sub(old, r"conv,rate=\1", json.dumps(stored)))


def code_fields(code: Code) -> dict[str, Any]:
    """For a recording's metadata."""
    name = code_name(code)
    return {"air_version": AIR_VERSION if name == "conv" else LDPC_AIR_VERSION, "code": name}


def recorded_code(name: str, fields: dict[str, Any], given: Code | None) -> Code | None:
    """The code for the recording ``name``. A user's own is believed: it may decode one of ours."""
    stored = fields.get("ncma:code")
    if stored is None and "ncma:air_version" in fields:
        stored = "conv"
    if stored is None or (given is not None and code_name(given) == _OWN):
        return given
    if stored == _OWN:
        if given in _PUNCTURED:
            return given
        raise InputError(f"{name} holds a user's own code; give that object as code, from Python")
    try:
        code = _named(str(stored))
    except InputError:
        raise InputError(
            f"{name} has ncma:code {stored!r:.40}, and only {' and '.join(CODES)} are known, with "
            "their rates; mend it, or upgrade ncma-torch"
        ) from None
    if given is not None and code_name(given) != code_name(code):
        raise InputError(
            f"--code {code_name(given)} contradicts {name}, which has {stored}; leave --code out"
        )
    return code if given is None else given
