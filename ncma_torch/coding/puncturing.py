"""802.11's punctured rates of a rate-1/2 code."""

import torch
from torch import Tensor

from ncma_torch._constants import traced_constant
from ncma_torch.errors import InputError, unknown_choice

# Which of the coded bits are sent, repeating.
_PATTERNS = {"1/2": "11", "2/3": "1110", "3/4": "111001", "5/6": "1110011001"}


def puncture(coded: Tensor, rate: str) -> Tensor:
    """Drop from ``[..., 2 steps]`` the bits that ``rate`` does not send."""
    _check_axis("coded", coded)
    check_rate(rate)
    return coded.index_select(-1, _sent(coded.shape[-1], rate, coded.device))


def depuncture(llr: Tensor, rate: str) -> Tensor:
    """Put a zero LLR in the place of each bit that was not sent.

    Every trellis step sends at least one bit, so the length of ``llr`` tells that of the frame.
    """
    _check_axis("llr", llr)
    pattern = _pattern(rate)
    periods, rest = divmod(llr.shape[-1], pattern.count("1"))
    ends = [end for end in range(0, len(pattern), 2) if pattern[:end].count("1") == rest]
    if not ends:
        raise InputError(f"llr has {llr.shape[-1]} values, which no frame has at rate {rate}")
    length = periods * len(pattern) + ends[0]
    full = llr.new_zeros(*llr.shape[:-1], length)
    return full.index_copy(-1, _sent(length, rate, llr.device), llr)


def punctured_length(length: int, rate: str) -> int:
    """How many of ``length`` coded bits are sent."""
    pattern = _pattern(rate)
    periods, rest = divmod(length, len(pattern))
    return periods * pattern.count("1") + pattern[:rest].count("1")


def check_rate(rate: str) -> None:
    """Require one of the rates that have a pattern."""
    _pattern(rate)


def _check_axis(name: str, value: object) -> None:
    if not isinstance(value, Tensor) or value.ndim == 0:
        received = "shape []" if isinstance(value, Tensor) else type(value).__name__
        raise InputError(f"{name} must be a tensor of shape [..., coded bits], got {received}")


def _pattern(rate: str) -> str:
    if not isinstance(rate, str) or rate not in _PATTERNS:
        raise unknown_choice("rate", rate, _PATTERNS)
    return _PATTERNS[rate]


@traced_constant
def _sent(length: int, rate: str, device: torch.device) -> Tensor:
    """Places of the bits that are sent, among ``length`` coded bits."""
    pattern = _pattern(rate)
    offsets = torch.tensor([i for i, sent in enumerate(pattern) if sent == "1"], device=device)
    places = (torch.arange(0, length, len(pattern), device=device)[:, None] + offsets).flatten()
    return places[: punctured_length(length, rate)]
