"""The waveform link's channel: ``y(t) = Σ w[k](t) (h[k] * x)(t)`` over a few nodes in time.

``h[k]`` is the response at the k-th node, and ``w[k]`` interpolates between the nodes. A still
channel has one.
"""

import functools
import warnings
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from ncma_torch._checks import readable
from ncma_torch._constants import constant, indices
from ncma_torch._transfer import upload
from ncma_torch.channel import nodes
from ncma_torch.channel.drawing import draw_channel, takes_times
from ncma_torch.channel.fading import Fading, paths
from ncma_torch.channel.level import watch_level
from ncma_torch.errors import InputError
from ncma_torch.kernels.radio.cpu import BANDS
from ncma_torch.kernels.radio.stages import response
from ncma_torch.ofdm.layout import FrameLayout

_AT_ONCE = 1 << 25  # Values of a response.
_CACHED = 1 << 23  # The same, on a CPU and where the choice is ours.
_KEPT = 1 << 20  # The largest table of weights that is kept for the next call.
_PROBED = (-0.31, 0.02, 0.23)  # Frequencies at which an own channel's speed is measured.

Drawn = tuple[tuple[Tensor, Tensor | None, Tensor | None], Tensor]
"""Some slots' ``channel``, ``paths`` and ``across`` for ``arrive``, and their response.

That is ``[slots, antennas, nodes, users, FFT size or 1]``, on the layout's bins.
"""


class Propagation:
    """One batch's channel, on the bins ``frequencies`` and from time 0 to ``span``.

    Time 0 is ``lead`` samples into the stretch that the bins stand for.
    """

    def __init__(
        self,
        channel: nn.Module,
        shape: tuple[int, int, int],
        frequencies: Tensor,
        lead: int,
        span: int,
        layout: FrameLayout,
        generator: torch.Generator,
    ) -> None:
        self.channel, self.shape, self.frequencies = channel, shape, frequencies
        self.lead, self.span, self.layout, self.generator = lead, span, layout, generator
        self.times, self.count = None, 1
        if takes_times(channel):
            self.count = self._own_nodes() if type(channel) is not Fading else self._nodes(channel)
            self.times = nodes.node_times(self.count, span)

    def draws(self, step: int) -> Iterator[Drawn]:
        """Parts of at most ``step`` slots, drawn as they are asked for."""
        (slots, *sides), channel = self.shape, self.channel
        each = sides[0] * sides[1] * self.count * len(self.frequencies)
        if self.count > 1 and self.frequencies.is_cpu:
            step = min(step, max(_CACHED // each, 1))
        if type(channel) is Fading:
            for first in range(0, slots, step):
                yield self._ours(channel, min(step, slots - first))
            return
        # An own channel's slots may be related, so it draws as many at once as memory allows.
        together = slots if self.count == 1 else max(_AT_ONCE // each, 1)
        data = indices(self.layout.data_subcarriers, self.frequencies.device)
        stride = len(self.frequencies) // self.layout.fft_size
        for first in range(0, slots, together):
            shape = min(together, slots - first), sides[0], sides[1]
            h = draw_channel(channel, shape, self.frequencies, self.generator, self.times)
            watch_level(channel, h, data * stride)
            for part in h.expand(-1, -1, -1, self.count, -1).transpose(2, 3).split(step):
                yield (
                    (part, None, None),
                    part[..., ::stride],
                )

    @functools.cached_property
    def weights(self) -> Tensor | None:
        """``[nodes, samples]``, if the channel moves."""
        if self.count == 1:
            return None
        like = self.frequencies
        make = _kept_weights if self.count * len(like) <= _KEPT else _weights
        return make(self.count, self.span, self.lead, len(like), like.dtype, like.device)

    def _ours(self, fading: Fading, slots: int) -> Drawn:
        like, delays = self.frequencies, tuple(fading._delays)
        gains = fading._gains((slots, *self.shape[1:]), like, self.generator, self.times)
        gains = gains[:, :, None] if self.times is None else gains.transpose(2, 3).contiguous()
        if len(delays) == 1:
            return (gains, None, None), gains
        kind = fading.name, delays, len(like), self.layout.fft_size, like.dtype, like.device
        on_grid, on_bins, across = _paths_on_bins(*kind, like.is_cpu)
        return (gains, on_bins, across), response(gains, on_grid)

    def _nodes(self, fading: Fading) -> int:
        count = nodes.nodes_for(periods := fading._fastest * self.span)
        if count > min(nodes.MAX_NODES, 4 * _AT_ONCE // len(self.frequencies)):
            raise InputError(
                f"a frame of {self.span:,} samples lasts {periods:,.0f} periods of doppler_hz, too "
                "many for the waveform link; lower it, shorten the frame or raise sample_rate"
            )
        return count

    def _own_nodes(self) -> int:
        """Found from a trial draw at many times, which leaves the generator as it was."""
        _, antennas, users = self.shape
        room = 2 * _AT_ONCE // (antennas * users * len(self.frequencies))
        most = max(min(4 * self.span // self.layout.fft_size, room, nodes.MAX_NODES), 16)
        trial = torch.Generator(self.generator.device)
        trial.set_state(self.generator.get_state())
        probed, times = self.frequencies.new_tensor(_PROBED), nodes.node_times(most, self.span)
        with torch.no_grad():
            h = draw_channel(self.channel, self.shape, probed, trial, times)
        if h.shape[-2] == 1:
            return 1
        if h.is_meta or not readable(h := h.cpu()):
            return most
        errors = nodes.errors_left(h)
        if errors[-most // 8] > 30 * nodes.TOLERANCE:
            warnings.warn(
                f"the channel {type(self.channel).__name__} jumps, or changes too fast for the "
                f"{most} times in a frame at which the waveform link takes it, and is smoothed",
                stacklevel=1,
            )
        return max(int((errors > nodes.TOLERANCE / 2).sum()), 1)


def _weights(
    count: int, span: int, lead: int, samples: int, dtype: torch.dtype, device: torch.device
) -> Tensor:
    times = torch.arange(samples, dtype=torch.float64, device="cpu") - lead
    parts = (nodes.node_weights(t, count, span).T.to(dtype) for t in times.split(1 << 13))
    return upload(torch.cat(list(parts), 1).contiguous(), device)


_kept_weights = constant(_weights)


@constant
def _paths_on_bins(
    name: str,
    delays: tuple[float, ...],
    count: int,
    fft_size: int,
    dtype: torch.dtype,
    device: torch.device,
    in_bands: bool,
) -> tuple[Tensor, Tensor, Tensor | None]:
    """The taps' responses on the layout's bins, and ``paths`` and ``across`` for ``count`` bins.

    Many taps cost less ``in_bands``, each of which is interpolated from a few points.
    """
    frequencies = torch.fft.fftfreq(count, dtype=dtype, device=device)
    on_grid = paths(name, delays, frequencies[:: count // fft_size])
    least, best, bands = float(len(delays)), None, BANDS  # Complex products for each bin.
    while in_bands and count % bands == 0:
        points = nodes.nodes_for(max(delays) / bands, 100 * torch.finfo(dtype).eps)
        if (cost := points * (1 / 2 + len(delays) * bands / count)) < least:
            least, best = cost, (count // bands, points)
        bands *= 2
    if best is None:
        return on_grid, paths(name, delays, frequencies), None
    width, points = best
    within = (nodes.node_times(points, width) / count).to(frequencies)
    across = nodes.node_weights(torch.arange(width, dtype=torch.float64), points, width)
    knots = (frequencies[::width, None] + within).flatten()
    return on_grid, paths(name, delays, knots), across.to(frequencies)
