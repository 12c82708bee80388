"""The diagnostic figure of a decoded recording."""

from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import torch
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from ncma_torch.experiments.figures.canvas import legend_below, literal, new_figure, save_figure
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.modulation.mapper import modulate
from ncma_torch.modulation.scheme import first_streams, fits_joint
from ncma_torch.ofdm.front_end import Slots

if TYPE_CHECKING:
    from ncma_torch.experiments.sources.captures import Capture

_MOST_SLOTS = 600
_MOST_LABELS = 12
_OUTCOMES = {"lost": "0.9", "in a lone XOR": "C1", "bridged": "C2", "direct": "C0"}


class Diagnostics:
    """Keeps evenly spaced slots, ever fewer as more arrive, and the one with the highest SNR."""

    def __init__(self, capture: "Capture") -> None:
        self.capture, self.count, self.stride = capture, 0, 1
        self.rows = np.empty((0, 2 + capture.users + len(capture.scheme.streams)))
        self.example: Slots | None = None
        self.best = -1.0

    def add(self, slots: Slots, packets: Packets) -> None:
        if not len(slots.start):
            return
        snr = slots.snr()[0].where(slots.present, 0)
        bits = torch.arange(packets.basis.shape[1], device=snr.device)
        heard = (packets.basis[..., None] >> bits & 1).amax(1)
        numbers = self.count + torch.arange(len(snr), device=snr.device)
        columns = (
            numbers[:, None],
            slots.start[:, None],
            10 * snr.log10(),
            heard + packets.valid + packets.direct,
        )
        rows = np.vstack([self.rows, np.hstack([column.numpy(force=True) for column in columns])])
        self.count += len(snr)
        while self.count > _MOST_SLOTS * self.stride:
            self.stride *= 2
        self.rows = rows[rows[:, 0] % self.stride == 0]
        level, place = snr.log1p().sum(1).max(0)
        if level > self.best:
            self.best, self.example = float(level), slots[int(place)].map(torch.clone).to("cpu")

    def save(self, file: BinaryIO) -> None:
        figure, axes = new_figure(2, 2)
        figure.set_size_inches(11, 8)
        figure.suptitle(literal(f"{self.capture.recording.path.name}: {self.count:,} slots"))
        if self.example is not None:
            self._detections(axes[0, 0])
            self._outcomes(axes[1, 0])
            self._channels(axes[0, 1], self.example)
            self._constellation(axes[1, 1], self.example)
        save_figure(figure, file)

    def _detections(self, panel: Any) -> None:
        times = 1e3 * self.rows[:, 1] / float(self.capture.sample_rate * self.capture.signal.ratio)
        for number, user in enumerate(self.capture.scheme.users):
            panel.plot(times, self.rows[:, 2 + number], ".", markersize=3, label=user)
        panel.set(title="Detections", xlabel="Time in the file (ms)", ylabel="SNR (dB)")
        legend_below(panel, ncols=4, markerscale=3)

    def _outcomes(self, panel: Any) -> None:
        streams = self.capture.scheme.streams
        panel.imshow(
            self.rows[:, -len(streams) :].T,
            cmap=ListedColormap(list(_OUTCOMES.values())),
            vmin=0,
            vmax=3,
            aspect="auto",
            interpolation="nearest",
            extent=(0, self.count, len(streams) - 0.5, -0.5),
        )
        firsts = first_streams(self.capture.scheme)  # Many streams' names would overlap.
        named = firsts if len(streams) > _MOST_LABELS else range(len(streams))
        panel.set_yticks(named, [streams[row] for row in named])
        panel.set(
            title="Outcomes", xlabel="Slot" + f" (one in {self.stride} shown)" * (self.stride > 1)
        )
        patches = [Patch(color=color, label=name) for name, color in _OUTCOMES.items()]
        legend_below(panel, patches[::-1], ncols=4)

    def _channels(self, panel: Any, slot: Slots) -> None:
        h, noise = slot.observation.h[0], slot.observation.noise_var[0]
        levels = 10 * (h.abs().square() / noise[..., None]).log10()
        for user, name in enumerate(self.capture.scheme.users):
            for antenna, style in zip(range(h.shape[1]), ("-", "--", ":", "-."), strict=False):
                curve = levels[:, antenna, user]
                label = f"{name}, antenna {antenna}"
                panel.plot(
                    self.capture.layout.data_subcarriers, curve, f"C{user}{style}", label=label
                )
        title = f"Channels of the strongest slot, at sample {int(slot.start):,}"
        panel.set(title=title, xlabel="Subcarrier", ylabel="SNR (dB)")
        legend_below(panel, ncols=min(self.capture.users, 4))

    def _constellation(self, panel: Any, slot: Slots) -> None:
        """Each subcarrier has its own constellation, so only a few neighbours are shown."""
        scheme, y, h = self.capture.scheme, slot.observation.y[..., 0], slot.observation.h[:, :, 0]
        middle = int(h[0, 1:-1].abs().log1p().sum(-1).argmax()) + 1
        near, user = slice(middle - 1, middle + 2), int(h[0, middle].abs().argmax())
        received = (y[:, near] / h[:, near, user]).flatten()
        panel.plot(received.real, received.imag, ".", label="received")
        if fits_joint(scheme):
            streams = len(scheme.streams)
            labels = torch.arange(1 << streams) >> torch.arange(streams)[:, None]
            gains = (h[:, middle] / h[:, middle, user, None]).mean(0)
            points = gains @ modulate((labels & 1).to(torch.uint8), scheme).detach()
            panel.plot(points.real, points.imag, "k+", label="expected")
        subcarrier = self.capture.layout.data_subcarriers[middle]
        panel.set_title(f"Its joint constellation: antenna 0, near subcarrier {subcarrier}")
        panel.set(xlabel=f"I, in units of user {scheme.users[user]}", ylabel="Q")
        panel.set_aspect("equal", "datalim")
        legend_below(panel)
