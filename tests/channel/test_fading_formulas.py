"""TDL channels and Doppler spreads, held to the formulas and to Sionna."""

import math

import numpy as np
import pytest
import torch
from scipy import special, stats

import ncma_torch as nt
from ncma_torch.channel import nodes
from ncma_torch.experiments.settings.parts import describe_part

RATE, CENTRE = 5e6, torch.zeros(1)
TDL = ["tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e"]


def seeded(seed=3):
    return torch.Generator().manual_seed(seed)


def correlation(h):
    """Of each place on the last axis with the first."""
    return (h * h[..., :1].conj()).flatten(0, -2).mean(0).numpy()


@pytest.mark.parametrize("name", TDL)
def test_a_tdl_channel_is_sionnas(name, generator):
    peer = pytest.importorskip("sionna.phy.channel.tr38901")
    pytest.importorskip("sionna.phy").config.seed = 1
    speed = 400 * 299_792_458 / 3e9
    theirs = peer.TDL(name[-1].upper(), 300e-9, 3e9, min_speed=speed, device="cpu")
    ours = nt.Fading(name, delay_spread_ns=300, doppler_hz=400, sample_rate=20e6)

    # A fit of taps at Sionna's delays leaves nothing over, and finds its powers.
    delays, place = (theirs.delays.double() * 20e6).unique(return_inverse=True)
    powers = torch.zeros_like(delays).index_add(0, place, theirs.mean_powers.double())
    frequencies = torch.linspace(-40, 40, 300, dtype=torch.float64) + 0.1 * torch.rand(
        300, generator=generator
    )
    h = ours(1500, 2, 2, frequencies, generator).flatten(0, 2)
    paths = torch.exp(-2j * math.pi * frequencies[:, None] * delays)
    taps = torch.linalg.lstsq(paths, h.T).solution
    assert (paths @ taps - h.T).abs().max() < 0.01
    np.testing.assert_allclose(taps.abs().square().mean(1), powers, rtol=0.06)
    assert h.abs().square().mean() == pytest.approx(1, abs=0.01)
    spread = (powers @ delays.square() - (powers @ delays) ** 2).sqrt() / 20e6
    assert spread == pytest.approx(300e-9, rel=0.01)
    if theirs.los:  # Rice's K, from the moments of the first tap's power.
        level = taps[0].abs().square()
        steady = (1 - level.var() / level.mean() ** 2).sqrt()
        decibels = 10 * (steady / (1 - steady)).log10()
        assert decibels == pytest.approx({"tdl-d": 13.3, "tdl-e": 22}[name], abs=0.3)

    over_time = correlation(theirs(1500, 8, 2000.0)[0].sum(-2))
    h = ours(1500, 2, 2, CENTRE, generator, times=1e4 * torch.arange(8))
    np.testing.assert_allclose(correlation(h[..., 0]), over_time, atol=0.1)


@pytest.mark.parametrize("name", ["rayleigh", "balanced", "multipath", "tdl-b"])
@pytest.mark.parametrize("first", [0, -30_000])
def test_each_user_has_jakes_correlation(name, first, generator):
    times, hertz = first + 1500.0 * torch.arange(30), [0, 150, 1000]
    h = nt.Fading(name, doppler_hz=hertz)(4000, 2, 3, CENTRE, generator, times=times)[..., 0]
    for user, shift in enumerate(hertz):
        wanted = special.j0(2 * math.pi * shift * (times - first).numpy() / RATE)
        np.testing.assert_allclose(correlation(h[:, :, user]), wanted, atol=0.045)
    np.testing.assert_allclose(h.abs().square().mean((0, 1)), 1, atol=0.05)


def test_a_moving_gain_is_gaussian(generator):
    times = torch.tensor([700.0, 9000.0])
    h = nt.Fading("rayleigh", doppler_hz=900)(20_000, 2, 2, CENTRE, generator, times=times)
    one, two = h.reshape(-1, 2).T
    change = (one - two) / math.sqrt(2 - 2 * special.j0(2 * math.pi * 900 * 8300 / RATE))
    for values in one, two, change:
        assert stats.kstest(values.abs().square().numpy(), "expon").pvalue > 1e-3
        assert (
            stats.kstest(values.angle().numpy(), "uniform", (-math.pi, 2 * math.pi)).pvalue > 1e-3
        )


@pytest.mark.parametrize("name", ["multipath", "tdl-a", "tdl-d", "tdl-e"])
def test_users_and_antennas_fade_independently(name, generator):
    times = torch.tensor([0.0, 4000.0])
    h = nt.Fading(name, doppler_hz=500)(5000, 2, 3, CENTRE, generator, times=times)
    for links in h[..., 0].flatten(1, 2).unbind(-1):
        np.testing.assert_allclose(links.T @ links.conj() / 5000, np.eye(6), atol=0.06)
        assert (links.T @ links / 5000).abs().max() < 0.07 and links.mean(0).abs().max() < 0.05


def test_one_seed_is_one_process_whichever_times_are_asked_for():
    channel, tones = nt.Fading("tdl-d,doppler_hz=800"), torch.fft.fftfreq(8)
    times = torch.tensor([0.0, 300.0, 90_000.0])
    whole = channel(5, 2, 3, tones, seeded(), times=times)
    torch.testing.assert_close(channel(5, 2, 3, tones, seeded(), times[:2]), whole[..., :2, :])
    torch.testing.assert_close(nt.Fading("tdl-d")(5, 2, 3, tones, seeded()), whole[..., 0, :])


def test_without_doppler_a_released_channel_is_as_it_was():
    """The values are those of the release."""
    for channel in nt.Fading("multipath"), nt.Fading("multipath", doppler_hz=0):
        assert describe_part(channel) == describe_part(nt.Fading("multipath"))
        assert describe_part(channel).startswith("<Fading(name='multipath') #")
        h = channel(1, 1, 1, torch.tensor([0.25]), seeded(), times=torch.arange(2))
        assert h.flatten().tolist() == pytest.approx([0.106922 + 0.396919j] * 2, abs=1e-5)
        probe = torch.ones(300, 1, 2560, dtype=torch.complex64)
        air = nt.waveform_link(
            probe, 10, generator=seeded(), channel=channel, impairments="typical"
        )
        assert air.samples[-1, 1, 999].item() == pytest.approx(-4.444 - 1.109j, abs=0.01)
        assert air.times is None and air.responses is None


@pytest.mark.parametrize("cycles", [1e-4, 0.02, 0.15, 1, 8, 100])
def test_the_nodes_follow_the_fastest_tone_and_few_are_spare(cycles):
    def error(count):
        times = torch.linspace(0, 1, 999, dtype=torch.float64)
        values = torch.exp(2j * math.pi * cycles * nodes.node_times(count, 1))
        between = nodes.node_weights(times, count, 1).to(values) @ values
        return (between - torch.exp(2j * math.pi * cycles * times)).abs().max()

    count = nodes.nodes_for(cycles)
    assert error(count) < 3e-3 and (count < 4 or error(count - 2) > 1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tdl-f", "tdl-f.*tdl-"),
        ("tdl-c,doppler=3", "doppler.*doppler_hz"),
        ("tdl-c,doppler_hz=-1", "doppler_hz must be .* 0 to.*-1"),
        ("tdl-c,doppler_hz=nan", "doppler_hz must be"),
        ("tdl-c,doppler_hz", "doppler_hz must be"),
        ("tdl-c,doppler_hz=0,30,30", "doppler_hz=0/300/300"),
        ("tdl-c,delay_spread_ns=1/2", "delay_spread_ns must be a number"),
        ("tdl-c,sample_rate=0", "sample_rate must be"),
        ("multipath,delay_spread_ns=30", "fixed delays"),
        ("awgn,doppler_hz=30", "does not fade"),
        ("rayleigh,doppler_hz=1/2", "2 values.*3 user"),
        ("rayleigh,doppler_hz=1e6", "periods of the Doppler"),
    ],
)
def test_bad_values_are_named(text, message, generator):
    with pytest.raises(nt.InputError, match=message):
        nt.Fading(text)(1, 1, 3, CENTRE, generator, times=torch.tensor([1e6]))


@pytest.mark.parametrize("times", [[0, 1], torch.zeros(2, 2), torch.tensor([math.nan])])
def test_bad_times_are_named(times, generator):
    with pytest.raises(nt.InputError, match="times must"):
        nt.Fading("rayleigh")(1, 1, 1, CENTRE, generator, times=times)
