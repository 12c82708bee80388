"""What the waveform link returns."""

from dataclasses import dataclass

from torch import Tensor

from ncma_torch._batch import Batch, convertible


@convertible
@dataclass(frozen=True)
class Collision(Batch):
    """The result of `waveform_link`: the received samples, and the true channel behind them.

    Attributes:
        samples: complex `[slots, antennas, samples]`, with noise of unit variance.
        start: int64 `[slots]`: the first sample of the frame of a user who is on time.
        response: complex `[slots, antennas, users, FFT size]`: each user's frequency response, in
            FFT order. It includes the SNR's gain and any late arrival. If the channel changes
            with time, this is its value in the middle of the frame.
        carrier: complex `[slots, users, frame samples]`: the factor by which each transmitter
            multiplies its waveform. It holds the frequency offset, the phase noise and the
            amplifier's linear gain.
        drift: `[slots, users]`: the error of each sample clock, as a fraction; 1e-6 is 1 ppm fast.
            The timing error that it causes is zero in the middle of the frame.
        times: `[slots, times]`: some instants, in samples from `start`. It is None unless the
            channel changes with time.
        responses: complex `[slots, antennas, users, times, FFT size]`: `response` at those
            instants. Between them, the channel is the polynomial through these values.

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
