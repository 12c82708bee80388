"""Paths at both ends of the prefix, against the genie that knows them."""

import math

import pytest
import torch

import ncma_torch as nt
from ncma_torch.channel.genie import true_observation
from ncma_torch.ofdm.layout import early_samples
from support.signals import noise, payloads

SCHEME = nt.Scheme.named("16qam,16qam")
AIR = nt.air_layout()
WIDE = {prefix: nt.air_layout(fft_size=256, prefix=prefix, carriers=208) for prefix in (32, 64)}


class Paths(torch.nn.Module):
    """Rayleigh paths, from ``{delay in samples: power}``."""

    def __init__(self, powers):
        super().__init__()
        self.delays, powers = torch.tensor(list(powers.items())).float().T
        self.gains = (powers / powers.sum()).sqrt()

    def forward(self, slots, antennas, users, frequencies, generator):
        taps = noise(slots, antennas, users, len(self.gains), generator=generator) * self.gains
        return taps @ torch.exp(-2j * math.pi * self.delays[:, None] * frequencies)


def send(channel, snr, layout, generator, slots=40, **link):
    sent = nt.transmit(payloads(SCHEME, slots, generator), SCHEME, layout=layout)
    return sent, nt.waveform_link(
        sent, snr, generator=generator, channel=channel, layout=layout, **link
    )


def symbols_of(sent, layout):
    firsts = torch.tensor(layout.starts[-layout.data_symbols :])
    windows = sent[..., firsts[:, None] + torch.arange(layout.fft_size)]
    cells = torch.fft.fft(windows)[..., list(layout.data_subcarriers)]
    return cells / cells.abs().square().mean().sqrt()


def left_over_db(seen, symbols):
    """Noise, leakage and the error of the channel together, as a mean over the slots."""
    errors = seen.y - (seen.h * symbols.permute(0, 2, 3, 1)[..., None, :]).sum(-1)
    return 10 * errors.abs().square().mean((1, 2, 3)).log10().mean()


@pytest.mark.parametrize(
    ("layout", "powers", "snr"),
    [
        (AIR, {0: 1, 15.5: 1}, 20),
        (AIR, {0: 1, 15: 0.1}, 20),
        (AIR, {0: 0.1, 14.5: 1}, 20),
        (AIR, {0: 1, 16: 0.02}, 25),
        (AIR, {0: 1, 15: 0.1}, 3),
        (AIR, dict.fromkeys(range(16), 1), 3),
        (WIDE[32], {0: 1, 30.5: 0.1}, 25),
        (WIDE[64], {0: 1, 63: 1}, 20),
        (WIDE[64], {0: 0.1, 61.5: 1}, 20),
    ],
)
def test_the_estimates_are_near_the_genies(layout, powers, snr, generator):
    sent, air = send(Paths(powers), snr, layout, generator)
    slots, symbols = nt.find_slots(air.samples, layout, 2), symbols_of(sent, layout)
    assert slots.row.tolist() == list(range(len(sent)))
    assert slots.present.all()
    genie = true_observation(air, symbols, layout)
    loss = left_over_db(slots.observation, symbols) - left_over_db(genie, symbols)
    assert abs(loss) < (1.3 if snr > 10 else 0.52)


@pytest.mark.parametrize(
    ("powers", "first"), [({0: 1, 14: 0.05}, -2), ({0: 0.05, 14: 1}, 0)], ids=["late", "early"]
)
def test_the_windows_move_no_further_than_they_must(powers, first, generator):
    _, air = send(Paths(powers), 20, AIR, generator)
    prefix_begins = nt.find_slots(air.samples, AIR, 2).start - early_samples(AIR) - air.start
    assert (prefix_begins == first).float().mean() > 0.9


def test_short_channels_stay_in_the_middle_of_the_prefix(generator):
    _, air = send(Paths({0: 1, 5.5: 0.01}), 40, AIR, generator)
    assert torch.equal(nt.find_slots(air.samples, AIR, 2).start, air.start)
