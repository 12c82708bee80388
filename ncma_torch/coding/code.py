"""The linear code that all users share, and the checked calls through which it is used."""

import dataclasses
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ncma_torch._checks import check_count, described, plain, readable
from ncma_torch._constants import fingerprint
from ncma_torch.errors import InputError

KNOWN = 1e30  # The LLR of a known bit.
MAX_LENGTH = 1 << 20
_ARRAYS = (Tensor, np.ndarray)


class Code:
    """The base class of channel codes. All users share one binary linear code.

    Linear means that the XOR of two codewords is the codeword of the XOR of their bits. That is
    what lets a receiver decode an XOR of packets.

    A subclass defines `encode`, and either `decode` or `posterior`. The iterative receiver also
    needs `extrinsic`. A frame here is the input of one codeword: a packet of `k = 8 packet_bytes`
    bits, or two packets for standard QPSK. Each method gets at least one frame, and only finite
    LLRs. Two codes are equal if their classes and attributes are.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> class Twice(nt.Code):
        ...     def encode(self, bits):
        ...         return bits.repeat(1, 2)
        ...
        ...     def posterior(self, llr):
        ...         return llr.unflatten(1, (2, -1)).sum(1)
        >>> Twice().length(512), Twice().decode(torch.tensor([[1.0, -3.0, 2.0, 1.0]])).tolist()
        (1024, [[0, 1]])
    """

    _exact_feedback = False  # Its extrinsic LLRs are calibrated, if it is given exact ones.

    def length(self, k: int) -> int:
        """The number `n` of coded bits for `k` bits. By default it encodes a frame to find out."""
        coded = self.encode(torch.zeros(1, k, dtype=torch.uint8, device="cpu"))
        if not isinstance(coded, Tensor) or coded.ndim != 2:
            raise _misfit(self, "encode", "bits of shape [1, n]", described(coded))
        return coded.shape[1]

    def encode(self, bits: Tensor) -> Tensor:
        """From uint8 ``[frames, k]`` to the codewords ``[frames, n]``."""
        raise lacking(self, "encode(bits)", "sending")

    def decode(self, llr: Tensor) -> Tensor:
        """From LLRs ``[frames, n]`` to bits ``[frames, k]``; by default the posterior's signs."""
        if not defines(self, "posterior"):
            raise lacking(self, "decode(llr) or posterior(llr)", "decoding")
        posterior = self.posterior(llr)
        if not isinstance(posterior, Tensor) or not posterior.is_floating_point():
            raise _misfit(self, "posterior", "float LLRs", described(posterior))
        return (posterior < 0).to(torch.uint8)

    def posterior(self, llr: Tensor) -> Tensor:
        """From LLRs ``[frames, n]`` to those of the bits, ``[frames, k]``, with gradients."""
        raise lacking(self, "posterior(llr)", "soft decoding")

    def extrinsic(self, llr: Tensor) -> Tensor:
        """``[frames, n]``: for each coded bit, the LLR that all the other LLRs give it."""
        raise lacking(self, "extrinsic(llr)", "the iterative receiver")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Code) or type(other) is not type(self):
            return False
        return self is other or _same(_settings(self), _settings(other))

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        shown = (
            f"{name}={fingerprint(value) if isinstance(value, _ARRAYS) else repr(value)}"
            for name, value in _settings(self).items()
            if not name.startswith("_")
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def defines(code: Code, method: str) -> bool:
    """Whether a code has its own version of a method."""
    return getattr(getattr(code, method), "__func__", None) is not getattr(Code, method)


def lacking(code: Code, method: str, purpose: str) -> InputError:
    return InputError(f"the code {type(code).__name__} must define {method} for {purpose}")


def coded_length(code: Code, k: int) -> int:
    return check_count(f"{type(code).__name__}.length({k})", code.length(k), k, MAX_LENGTH)


def call_code(code: Code, method: str, values: Tensor, size: int) -> Tensor:
    """Run one of a code's methods on ``[..., frame]``, and check that it gives ``[..., size]``."""
    hard = method in ("encode", "decode")
    dtype, frames = torch.uint8 if hard else values.dtype, values.flatten(0, -2)
    if not len(frames):
        return values.new_zeros(*values.shape[:-1], size, dtype=dtype)
    # Ours take infinite LLRs, and return what they should.
    if type(code).__module__.startswith("ncma_torch."):
        result = getattr(code, method)(frames)
    else:
        result = getattr(code, method)(frames if method == "encode" else _finite(frames))
        _check_result(code, method, result, hard, [len(frames), size])
    shaped: Tensor = result.to(values.device, dtype).reshape(*values.shape[:-1], size)
    return shaped


def _finite(llr: Tensor) -> Tensor:
    if readable(llr) and llr.amax().isnan():
        raise InputError("llr holds NaN, as it does if y or h does; use 0 where nothing is known")
    return llr.to(torch.promote_types(llr.dtype, torch.float32)).clamp(-KNOWN, KNOWN)


def _check_result(code: Code, method: str, result: object, hard: bool, shape: list[int]) -> None:
    wanted = f"{'bits, 0 or 1,' if hard else 'float LLRs'} of shape {shape}"
    if not (
        isinstance(result, Tensor)
        and list(result.shape) == shape
        and (not result.is_complex() if hard else result.is_floating_point())
    ):
        raise _misfit(code, method, wanted, described(result))
    if readable(result) and (wrong := (result != result.bool()) if hard else result.isnan()).any():
        raise _misfit(code, method, wanted, f"the value {result[wrong][0].item():g}")


def _misfit(code: Code, method: str, wanted: str, received: str) -> InputError:
    return InputError(
        f"the code {type(code).__name__} must return {wanted} from {method}, got {received}"
    )


def _settings(code: Code) -> dict[str, Any]:
    if dataclasses.is_dataclass(code):
        return {field.name: getattr(code, field.name, None) for field in dataclasses.fields(code)}
    return vars(code)


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, _ARRAYS):
        return type(one) is type(other) and fingerprint(one) == fingerprint(other)
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return one is other or plain(one == other) is True
