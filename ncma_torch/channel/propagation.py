"""The waveform link's channel: ``y(t) = Σ w[k](t) (h[k] * x)(t)`` over a few nodes in time.

``h[k]`` is the response at the k-th node, and ``w[k]`` interpolates between the nodes. A still
channel has one.
"""

import functools
import warnings
from collections.abc import Callable, Iterator

import torch
from torch import Tensor, nn

from ncma_torch._checks import readable
from ncma_torch._constants import constant, indices
from ncma_torch._precision import own_precision
from ncma_torch._transfer import upload
from ncma_torch.channel import nodes
from ncma_torch.channel.drawing import draw_channel, takes_times
from ncma_torch.channel.fading import Fading, paths
from ncma_torch.channel.level import watch_level
from ncma_torch.errors import InputError
from ncma_torch.kernels import radio
from ncma_torch.ofdm.layout import FrameLayout

_AT_ONCE = 1 << 25  # Values of a response.
_CACHED = 1 << 20  # The same, on a CPU and where the choice is ours.
_NODES = 8  # So many go through a GPU together, however large the batch.
_BANDS = 32
_PROBED = (-0.31, 0.02, 0.23)  # Frequencies at which an own channel's speed is measured.

Responses = Callable[[slice, slice], tuple[Tensor, Tensor | None]]
"""Some slots' channel at some nodes and bins, as the arguments of ``response``.

The first is ``[slots, antennas, nodes, users, taps or bins or 1]``.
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

    def draws(self, step: int) -> Iterator[tuple[int, Responses]]:
        """Parts of at most ``step`` slots, each with its length, drawn as they are asked for."""
        (slots, *sides), channel = self.shape, self.channel
        each = sides[0] * sides[1] * self.count * len(self.frequencies)
        if self.count > 1 and self.frequencies.is_cpu:
            step = min(step, max(8 * _CACHED // each, 1))
        if type(channel) is Fading:
            for first in range(0, slots, step):
                yield self._ours(channel, min(step, slots - first))
            return
        # An own channel's slots may be related, so it draws as many at once as memory allows.
        together = slots if self.count == 1 else max(_AT_ONCE // each, 1)
        data = indices(self.layout.data_subcarriers, self.frequencies.device)
        band = data * (len(self.frequencies) // self.layout.fft_size)
        for first in range(0, slots, together):
            shape = min(together, slots - first), sides[0], sides[1]
            h = draw_channel(channel, shape, self.frequencies, self.generator, self.times)
            watch_level(channel, h, band)
            for part in h.expand(-1, -1, -1, self.count, -1).transpose(2, 3).split(step):
                yield len(part), functools.partial(_sliced, part)

    def received(self, h: Responses, spectra: Tensor, *radios: Tensor) -> Tensor:
        """The antennas' spectra, from arguments as for ``propagate``."""

        def through(some: slice) -> Tensor:
            channel, taps = h(some, slice(None))
            spectrum: Tensor = radio.propagate(spectra, channel.flatten(1, 2), taps, *radios)
            return spectrum

        if self.count == 1:
            return through(slice(1))
        (slots, users, _, bins), antennas = spectra.shape, self.shape[1]
        limit, least = (_CACHED, 1) if spectra.is_cpu else (_AT_ONCE, _NODES)
        group = max(limit // (slots * antennas * users * bins), least)
        total = spectra.real.new_zeros(slots, antennas, bins, 2)
        for first in range(0, self.count, group):
            some = slice(first, first + group)
            each = torch.view_as_real(torch.fft.ifft(through(some), norm="forward"))
            for samples, weight in zip(
                each.unflatten(1, (antennas, -1)).unbind(2), self._weights[some], strict=True
            ):
                total.addcmul_(samples, weight)
        whole: Tensor = torch.fft.fft(torch.view_as_complex(total), norm="forward")
        return whole

    @functools.cached_property
    def _weights(self) -> Tensor:
        """``[nodes, samples, 2]``: the same for both rails."""
        times = torch.arange(len(self.frequencies), dtype=torch.float64, device="cpu") - self.lead
        parts = (nodes.node_weights(t, self.count, self.span) for t in times.split(1 << 13))
        weights = torch.cat([part.to(self.frequencies.dtype) for part in parts])
        return upload(weights, self.frequencies.device).T[..., None].repeat(1, 1, 2)

    def _ours(self, fading: Fading, slots: int) -> tuple[int, Responses]:
        shape, frequencies = (slots, *self.shape[1:]), self.frequencies
        stored = frequencies.is_cpu or len(fading._delays) == 1  # A GPU works from the taps.
        if stored and self.times is None:
            h = fading(*shape, frequencies, self.generator)
            return slots, functools.partial(_sliced, h[:, :, None])
        gains = fading._gains(shape, frequencies, self.generator, self.times)
        gains = gains[:, :, None] if self.times is None else gains.transpose(2, 3)

        def at(some: slice, bins: slice) -> tuple[Tensor, Tensor | None]:
            if stored:
                return _response(fading, gains[:, :, some], frequencies[bins]), None
            kind = len(frequencies), frequencies.dtype, frequencies.device
            taps = _paths_on_bins(fading.name, tuple(fading._delays), *kind)
            return gains[:, :, some], taps[:, bins]

        return slots, at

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


@constant
def _paths_on_bins(
    name: str, delays: tuple[float, ...], count: int, dtype: torch.dtype, device: torch.device
) -> Tensor:
    return paths(name, delays, torch.fft.fftfreq(count, dtype=dtype, device=device))


def _response(fading: Fading, gains: Tensor, frequencies: Tensor) -> Tensor:
    """On an FFT's bins. Many taps cost less if a narrow band is interpolated from a few points."""
    width, spare = divmod(len(frequencies), _BANDS)
    points = nodes.nodes_for(max(fading._delays) / _BANDS, 1e-5)
    if spare or 2 * points > min(gains.shape[-1], width // 2):
        return fading._response(gains, frequencies)
    within = (nodes.node_times(points, width) / len(frequencies)).to(frequencies)
    h = fading._response(gains, (frequencies[::width, None] + within).flatten())
    weights = nodes.node_weights(
        torch.arange(width, dtype=torch.float64, device="cpu"), points, width
    )
    rails = torch.kron(weights.T.contiguous(), torch.eye(2, device="cpu")).to(frequencies)
    with own_precision(gains.device):
        full = torch.view_as_real(h).view(-1, 2 * points) @ rails
    return torch.view_as_complex(full.view(*gains.shape[:-1], -1, 2))


def _sliced(h: Tensor, some: slice, bins: slice) -> tuple[Tensor, None]:
    return h[:, :, some, :, bins], None
