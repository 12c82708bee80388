"""What the waveform link returns."""

from dataclasses import dataclass

from torch import Tensor

from ncma_torch._batch import Batch, convertible


@convertible
@dataclass(frozen=True)
class Collision(Batch):
    """What the base station samples, and the truth about it.

    Attributes:
        samples: complex ``[slots, antennas, samples]``, with noise of unit variance.
        start: int64 ``[slots]``: where a user who is on time begins.
        response: ``[slots, antennas, users, FFT size]``: the channel and delay, in FFT order.
            If it moves, this is in the middle of the frame.
        carrier: ``[slots, users, frame samples]``: each radio's linear gain and phase.
        drift: ``[slots, users]``: how fast each sample clock is, about the middle of the frame.
        times: ``[slots, times]`` in samples from ``start``, if the channel moves.
        responses: ``[slots, antennas, users, times, FFT size]``: ``response`` at those times.
            Between them it is the polynomial through them.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> air = nt.waveform_link(nt.transmit(payload, scheme), 20, generator=rng, gap=100)
        >>> list(air.response.shape), air[:2].start.tolist()
        ([8, 2, 3, 64], [100, 100])
    """

    samples: Tensor
    start: Tensor
    response: Tensor
    carrier: Tensor
    drift: Tensor
    times: Tensor | None = None
    responses: Tensor | None = None
