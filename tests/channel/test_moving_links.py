"""Both links on channels that move or are long, and researchers' own channels on them."""

import math
import warnings

import numpy as np
import pytest
import torch

import ncma_torch as nt
from ncma_torch.channel import propagation
from ncma_torch.channel.genie import true_observation
from ncma_torch.modulation.mapper import payload_symbols
from support.signals import payloads

SR, BPSK = nt.Scheme.named("sr-ncma"), nt.Scheme.named("bpsk")


def seeded(seed=3):
    return torch.Generator().manual_seed(seed)


def error_db(values, wanted):
    return 10 * ((values - wanted).abs().square().sum() / wanted.abs().square().sum()).log10()


class Shifted(torch.nn.Module):
    """Two paths, each with its own Doppler shift in cycles per sample."""

    def __init__(self, shift):
        super().__init__()
        self.shift = shift

    def forward(self, slots, antennas, users, frequencies, generator, times=None):
        turns = 2j * math.pi * self.shift * times[:, None]
        h = 0.8 * turns.exp() + 0.6 * (-turns / 2 - 2j * math.pi * 9 * frequencies).exp()
        return h.expand(slots, antennas, users, -1, -1)


class Scaled(torch.nn.Module):
    def __init__(self, power, name="rayleigh"):
        super().__init__()
        self.gain, self.inner = power**0.5, nt.Fading(name)

    def forward(self, slots, antennas, users, frequencies, generator):
        return self.gain * self.inner(slots, antennas, users, frequencies, generator)


@pytest.mark.parametrize(
    ("text", "length"),
    [
        ("tdl-c,delay_spread_ns=300,doppler_hz=300", 2560),
        ("tdl-d,doppler_hz=0/2000", 2560),
        ("multipath,doppler_hz=1500", 40_000),
        ("tdl-e,delay_spread_ns=1000,doppler_hz=900,sample_rate=80e6", 2000),
    ],
)
def test_the_samples_are_the_time_varying_convolution(text, length, generator):
    """By its definition, ``y(t) = Σ h(t, f) X(f) exp(j 2π f t)``, on a far longer FFT."""
    channel = nt.Fading(text)
    x = torch.randn(1, 2, length, dtype=torch.complex64, generator=generator)
    x = x + x.roll(1, -1)  # Nothing at half the sample rate, where a delay is not defined.
    air = nt.waveform_link(x, 100, generator=seeded(), channel=channel)
    last = length - 1 + math.floor(max(channel._delays))
    times = torch.linspace(0, last, 12).round().double()
    frequencies = torch.fft.fftfreq(length + 8192, dtype=torch.float64)
    gains = channel._gains((1, 2, 2), frequencies.float(), seeded(), times)
    h = channel._response(gains.to(torch.complex128), frequencies)
    tones = torch.exp(2j * math.pi * times[:, None] * frequencies)
    wanted = (h * torch.fft.fft(x, len(frequencies))[:, None, :, None] * tones).mean(-1).sum(2)
    assert error_db(air.samples[..., air.start[0] + times.long()] / 1e5, wanted) < -50


@pytest.mark.parametrize("channel", ["rayleigh", "multipath"])
def test_leakage_between_carriers_is_the_formulas(channel, generator):
    tone = torch.exp(2j * math.pi * 5 / 64 * torch.arange(1280.0)).expand(300, 1, -1)
    air = nt.waveform_link(
        tone, 100, generator=generator, channel=f"{channel},doppler_hz=2000", gap=0
    )
    levels = torch.fft.fft(air.samples.unflatten(-1, (-1, 64))[:, :, 1:]).abs().square()
    leaked = 1 - levels[..., 5].double().sum() / levels.double().sum()
    assert leaked == pytest.approx((math.pi * 2000 * 64 / 5e6) ** 2 / 6, rel=0.12)


@pytest.mark.parametrize(("length", "shift"), [(2560, 0.0), (2560, 4e-4), (20_000, 2e-4)])
def test_an_own_channel_is_followed_sample_by_sample(length, shift, generator, monkeypatch):
    monkeypatch.setattr(propagation, "_AT_ONCE", 1 << 19)  # So that it is drawn in parts.
    x = torch.randn(3, 1, length, dtype=torch.complex64, generator=generator)
    air = nt.waveform_link(x, 100, generator=generator, channel=Shifted(shift), antennas=1, gap=0)
    turns = 2j * math.pi * shift * torch.arange(length)
    late = torch.nn.functional.pad(x, (9, -9))
    wanted = 0.8 * turns.exp() * x + 0.6 * (-turns / 2).exp() * late
    assert error_db(air.samples / 1e5, wanted) < -55 and (air.times is None) == (shift == 0)
    middle = Shifted(shift)(3, 1, 1, torch.fft.fftfreq(64), None, torch.tensor([length / 2]))
    assert error_db(air.response / 1e5, middle[..., 0, :]) < -55


def test_an_own_channel_that_cannot_be_followed_gets_a_warning(generator):
    x = torch.ones(1, 1, 2560, dtype=torch.complex64)
    with pytest.warns(UserWarning, match="Shifted jumps, or changes too fast"):
        nt.waveform_link(x, 0, generator=generator, channel=Shifted(0.1))
    with pytest.warns(UserWarning, match="Scaled takes no times"):
        nt.waveform_link(x, 0, generator=generator, channel=Scaled(1, "rayleigh,doppler_hz=9"))
    with pytest.raises(nt.InputError, match="periods of doppler_hz"):
        nt.waveform_link(x, 0, generator=generator, channel="rayleigh,doppler_hz=1e6")


@pytest.mark.parametrize("layout", [None, nt.air_layout(fft_size=256, prefix=32, carriers=208)])
def test_the_ideal_link_takes_the_middle_of_each_data_symbol(layout, generator):
    payload, grid = payloads(SR, 2, generator), layout or nt.air_layout()
    seen = nt.ideal_link(payload, SR, 80, generator=generator, channel=Shifted(3e-4), layout=layout)
    times = torch.tensor(grid.starts[-grid.data_symbols :]) + (grid.fft_size - 1) / 2
    frequencies = torch.tensor(grid.data_subcarriers) / grid.fft_size
    wanted = Shifted(3e-4)(2, 2, 3, frequencies, None, times).permute(0, 3, 4, 1, 2)
    assert error_db(seen.h / 1e4, wanted) < -90
    x = payload_symbols(payload, SR, layout=layout).permute(0, 2, 3, 1)
    assert error_db(seen.y, (seen.h * x[..., None, :]).sum(-1)) < -75


@pytest.mark.parametrize(
    ("channel", "impairments", "grid", "most_db"),
    [
        ("tdl-c,doppler_hz=1000", "none", {}, -33),
        ("multipath,doppler_hz=0/0/1000", "typical", {}, -26),
        ("rayleigh,doppler_hz=30", "delay_samples=120", {"fft_size": 256, "prefix": 128}, -30),
    ],
)
def test_the_genie_knows_each_symbols_channel(channel, impairments, grid, most_db, generator):
    payload, layout = payloads(SR, 20, generator), nt.air_layout(**grid)
    sent, x = nt.transmit(payload, SR, layout=layout), payload_symbols(payload, SR, layout=layout)
    air = nt.waveform_link(
        sent, 60, generator=generator, channel=channel, impairments=impairments, layout=layout
    )
    seen = true_observation(air, x, layout)
    assert error_db(seen.y, (seen.h * x.permute(0, 2, 3, 1)[..., None, :]).sum(-1)) < most_db
    assert torch.equal(nt.NcmaReceiver(SR)(seen).payload, payload)


@pytest.mark.parametrize(
    "link",
    [{"channel": "tdl-e,delay_spread_ns=1000"}, {"impairments": "delay_samples=1024"}],
    ids=["tdl", "late"],
)
@pytest.mark.parametrize("gap", [None, 0, 100])
def test_late_paths_neither_wrap_nor_are_cut(link, gap, generator):
    x = torch.zeros(8, 1, 1000, dtype=torch.complex64)
    x[::4, :, -40:] = torch.hann_window(40)
    air = nt.waveform_link(x, 100, generator=generator, sample_rate=80e6, gap=gap, **link)
    levels = (air.samples / 1e5).abs().square()
    if gap is not None:
        levels = levels.view(2, 4, 2, -1).transpose(1, 2).flatten(2).repeat_interleave(4, 0)
    early = torch.arange(levels.shape[-1]) < air.start[:, None, None] + 950
    assert (levels * early)[::4].sum() < 1e-5 * levels[::4].sum()
    state = seeded(1)  # As the fixture began, so the channel is the same.
    frequencies = torch.fft.fftfreq(8192)
    h = nt.Fading(link.get("channel", "balanced"), sample_rate=80e6)(8, 2, 1, frequencies, state)
    wanted = (h[:, :, 0] * torch.fft.fft(x, 8192)).abs().square().mean(-1)
    np.testing.assert_allclose(levels.sum(-1)[::4], wanted[::4], rtol=2e-4)


def test_a_named_channel_takes_the_links_rate_and_an_object_keeps_its_own(generator):
    x = torch.randn(2, 1, 500, dtype=torch.complex64, generator=generator)
    payload = payloads(BPSK, 2, generator)

    def heard(channel, **rate):
        air = nt.waveform_link(x, 20, generator=seeded(), channel=channel, **rate)
        seen = nt.ideal_link(payload, BPSK, 20, generator=seeded(), channel=channel, **rate)
        return torch.cat([air.samples.flatten(), seen.y.flatten()])

    text = "tdl-a,delay_spread_ns=50,doppler_hz=4000"
    wanted, free = heard("tdl-a,delay_spread_ns=200,doppler_hz=1000"), nt.Fading(text)
    for samples in heard(free, sample_rate=20e6), heard(nt.Fading(text, sample_rate=20e6)):
        assert error_db(samples, wanted) < -80
    assert free.sample_rate is None and error_db(heard(free), wanted) > -10
    with pytest.warns(UserWarning, match=r"own sample rate of 2e\+07.*link's is 1e\+06"):
        assert error_db(heard(nt.Fading(text, sample_rate=20e6), sample_rate=1e6), wanted) < -80
    with pytest.warns(UserWarning, match=r"tdl-a keeps its own sample rate of 5e\+06"):
        heard(Scaled(1, "tdl-a"), sample_rate=1e6)


@pytest.mark.parametrize("gap", [None, 5])
def test_gradients_reach_the_waveforms_and_an_own_channel(gap, generator):
    x = torch.randn(2, 2, 300, dtype=torch.complex128, generator=generator)
    way = torch.randn(x.shape, dtype=x.dtype, generator=generator)
    for make in (lambda _: "tdl-d,doppler_hz=3000", lambda step: Shifted(1e-3 * (1 + step))):

        def samples(step, make=make):
            link = {"generator": seeded(), "channel": make(step), "gap": gap}
            return nt.waveform_link(x + step * way, 10, **link).samples.abs().square().sum()

        assert torch.autograd.gradcheck(
            samples, torch.zeros((), dtype=torch.float64).requires_grad_()
        )


@pytest.mark.parametrize("power", [4, 0.25])
@pytest.mark.parametrize("link", ["ideal", "waveform"])
def test_an_own_channel_of_another_power_gets_one_warning(link, power, generator):
    channel, payload = Scaled(power, "multipath"), payloads(SR, 10, generator, 12)
    with pytest.warns(UserWarning, match="Scaled has a mean power of") as caught:
        for _ in range(8):
            if link == "ideal":
                nt.ideal_link(payload, SR, 0, generator=generator, channel=channel)
            else:
                nt.waveform_link(nt.transmit(payload, SR), 0, generator=generator, channel=channel)
    (message,) = (str(each.message) for each in caught)
    assert float(message.split("power of ")[1].split(",")[0]) == pytest.approx(power, rel=0.2)


def test_a_fair_channel_gets_none_however_few_its_slots(generator):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for slots in [1, 2, 5, 16, 30] * 40:
            payload = payloads(BPSK, slots, generator, 12)
            nt.ideal_link(payload, BPSK, 0, generator=generator, channel=Scaled(1), antennas=1)
