"""The front end on grids far from the default: many carriers, few, and long or no prefixes."""

import math

import pytest
import torch

import ncma_torch as nt
from support.signals import noise, payloads

SR = nt.Scheme.named("sr-ncma")


def received(layout, snr, generator, slots, **link):
    sent = nt.transmit(payloads(SR, slots, generator, 12), SR, layout=layout)
    link = {"channel": "multipath", "sample_rate": 5e6 * layout.fft_size / 64} | link
    return nt.waveform_link(sent, snr, generator=generator, layout=layout, **link)


def unexplained_db(air, layout):
    """The noise that the front end reports, over the true noise."""
    slots = nt.find_slots(air.samples, layout, 3)
    assert len(slots.row) == len(air.samples)
    return 10 * math.log10(slots.observation.noise_var.median())


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize(
    "grid",
    [
        {"carriers": 8},
        {"carriers": 12},
        {"carriers": 12, "prefix": 64},
        {"prefix": 0},
        {"prefix": 1},
        {"fft_size": 127, "prefix": 9, "carriers": 100},
        {"fft_size": 1024, "prefix": 0},
    ],
    ids=str,
)
def test_each_slot_is_found_once_and_none_in_noise(grid, antennas, generator):
    layout, link = nt.air_layout(16, **grid), {"impairments": "typical", "antennas": antennas}
    for snr in 10, 40:
        air = received(layout, snr, generator, 24, gap=0, **link)
        slots = nt.find_slots(air.samples.transpose(0, 1).flatten(1), layout)
        assert len(slots.start) == 24 and not slots.removed.tones.any()
        error = slots.start - layout.length * torch.arange(24)
        assert error.abs().max() <= layout.fft_size // 8
    assert not len(nt.find_slots(noise(antennas, 200_000, generator=generator), layout).start)


def test_clock_drift_within_the_training_is_not_taken_for_noise(generator):
    layout = nt.air_layout(16, fft_size=1024, prefix=64, carriers=832)
    air = received(layout, 25, generator, 4, impairments="none,clock_ppm=40")
    assert unexplained_db(air, layout) < 3  # It is over 7 dB if the drift is ignored there.


class Echoes(torch.nn.Module):
    """Twelve equal paths, spread evenly over so many samples."""

    def __init__(self, samples):
        super().__init__()
        self.delays = torch.linspace(0, samples, 12)[:, None]

    def forward(self, slots, antennas, users, frequencies, generator):
        gains = noise(slots, antennas, users, 12, generator=generator).sgn() / 12**0.5
        return gains @ torch.exp(-2j * math.pi * self.delays * frequencies)


@pytest.mark.parametrize(("size", "prefix"), [(1024, 64), (512, 128), (256, 128)])
def test_paths_that_fill_the_prefix_are_estimated(size, prefix, generator):
    layout = nt.air_layout(16, fft_size=size, prefix=prefix, carriers=13 * size // 16 - 1)
    air = received(layout, 20, generator, 8, channel=Echoes(0.95 * prefix))
    assert unexplained_db(air, layout) < 1.5


def test_a_wide_grid_is_smoothed_on_every_subcarrier(generator):
    layout = nt.air_layout(16, fft_size=512, prefix=32, carriers=397)
    air = received(layout, 5, generator, 32, channel="rayleigh")
    pilots = nt.find_slots(air.samples, layout, 3).observation.pilots
    error = (pilots.channel.abs() - air.response[..., :1].abs().transpose(1, 2)).square()
    assert error.mean((0, 1, 2)).max() < 0.25 / 16  # A quarter of what least squares leaves.
