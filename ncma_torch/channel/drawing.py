"""How a link calls its channel, which may be a name, one of ours or a researcher's own."""

import copy
import inspect
import math
import warnings
from typing import TypeGuard

import torch
from torch import Tensor, nn

from ncma_torch._checks import described, plain, readable
from ncma_torch._transfer import upload
from ncma_torch.channel.fading import Fading
from ncma_torch.channel.measured import MeasuredFading
from ncma_torch.errors import InputError
from ncma_torch.ofdm.layout import FrameLayout


def on_link(channel: nn.Module | str, layout: FrameLayout, sample_rate: float | None) -> nn.Module:
    """The channel for a link's band and rate. The object that was given is not changed."""
    rate = plain(sample_rate)
    if rate is not None and not (isinstance(rate, (int, float)) and 0 < rate < math.inf):
        raise InputError(f"sample_rate must be positive, such as 5e6, got {rate!r}")
    channel = channel if isinstance(channel, nn.Module) else Fading(channel)
    if isinstance(channel, MeasuredFading):
        return channel._on(layout)
    if rate is None:
        return channel
    if needs_rate(channel) and channel.sample_rate is None:
        channel = copy.copy(channel)
        vars(channel)["sample_rate"] = rate
    for part in channel.modules():
        if needs_rate(part) and not math.isclose(part._rate, rate):
            warnings.warn(
                f"the channel {part.name} keeps its own sample rate of {part._rate:g}, but the "
                f"link's is {rate:g}, so its delays and Doppler shifts are not as stated there; "
                "give both the same sample_rate",
                stacklevel=1,
            )
    return channel


def needs_rate(channel: object) -> TypeGuard[Fading]:
    return isinstance(channel, Fading) and bool(channel._fastest or channel.delay_spread_ns)


def takes_times(channel: nn.Module) -> bool:
    """Whether a link should tell it the times."""
    if type(channel) is Fading:
        return bool(channel._fastest)
    parameters = inspect.signature(channel.forward).parameters
    if "times" in parameters:
        return True
    if not any(isinstance(part, Fading) and part._fastest for part in channel.modules()):
        return False
    if any(each.kind == each.VAR_KEYWORD for each in parameters.values()):
        return True
    warnings.warn(
        f"the channel {type(channel).__name__} takes no times, so its doppler_hz has no effect; "
        "add times=None to its forward, and pass them on",
        stacklevel=1,
    )
    return False


def longest_delay(channel: nn.Module) -> int:
    """In samples, of the TDL channels that it is or holds."""
    lines = [p for p in channel.modules() if isinstance(p, Fading) and p.delay_spread_ns]
    return max([0, *(math.ceil(max(line._delays)) for line in lines)])


def draw_channel(
    channel: nn.Module,
    shape: tuple[int, int, int],
    frequencies: Tensor,
    generator: torch.Generator,
    times: Tensor | None = None,
) -> Tensor:
    """The checked response ``[*shape, times or 1, frequencies or 1]``."""
    name, arguments = type(channel).__name__, (*shape, frequencies, generator)
    own = type(channel) is not Fading
    when = (
        {}
        if times is None
        else {"times": upload(times, frequencies.device, frequencies.dtype) if own else times}
    )
    try:
        inspect.signature(channel.forward).bind(*arguments, **when)
    except TypeError:
        raise InputError(
            f"the channel {name} must have forward(slots, antennas, users, frequencies, generator)"
        ) from None
    h, count = channel(*arguments, **when), len(frequencies)
    moments = [()] if times is None else [(len(times),), (1,), ()]
    shapes = [(*shape, *moment, width) for moment in moments for width in (count, 1)]
    if not isinstance(h, Tensor) or h.shape not in shapes:
        raise InputError(
            f"the channel {name} must return [slots, antennas, users, {'times, ' * len(when)}"
            f"frequencies or 1], here {[*shapes[0]]} or {[*shapes[1]]}, but it gave {described(h)}"
        )
    if own and readable(h) and not h.detach().sum().isfinite():
        raise InputError(f"the channel {name} gave values that are not finite")
    h = h[..., None, :] if h.ndim == 4 else h if h.stride(3) else h[..., :1, :]
    return h.to(frequencies.device, frequencies.dtype.to_complex())
