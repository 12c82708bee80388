import math

import pytest
import torch

import ncma_torch as nt
from ncma_torch.channel import radios
from ncma_torch.experiments import simulate
from ncma_torch.kernels.radio import reference, stages
from support.signals import noise, payloads

SR = nt.Scheme.named("sr-ncma")
LAYOUT = nt.air_layout()


def collide(snr_db, slots, generator, size=60, **settings):
    payload = payloads(SR, slots, generator, size)
    return payload, nt.waveform_link(
        nt.transmit(payload, SR), snr_db, generator=generator, **settings
    )


def drift(x, error, most):
    """Resample each signal as the link does."""
    rows, count, error = x.view(-1, x.shape[-1]), x.shape[-1], error.view(-1, 1)
    moments = reference.time_powers(
        rows, torch.ones_like(rows), radios.drift_terms(most, count), count
    )
    spectra, flat = torch.fft.fft(moments)[:, None], rows.new_ones(len(rows), 1, 1, 1)
    return torch.fft.ifft(reference.superpose(spectra, flat, error, 0 * error, error**0)).view_as(x)


def phy(**settings):
    points = simulate(**{"link": "waveform", "channel": "multipath"} | settings).points
    assert all(point.wrong_packets == point.false_slots == 0 for point in points)
    return [point.throughput["phy"] for point in points]


@pytest.mark.parametrize("impairments", ["none", "typical", "harsh,interferer=0"])
def test_the_snr_in_the_samples_is_the_one_asked_for(impairments, generator):
    _, seen = collide([-math.inf, 7, -math.inf], 50, generator, impairments=impairments, gap=0)
    level = seen.samples.abs().square().mean() - 1
    assert level == pytest.approx(10**0.7 * 52 / 64, rel=0.025)


def test_the_interferer_has_its_power_width_and_share(generator):
    spectrum = radios.interferer(
        torch.zeros(3000, 2, 640) + 0j, torch.full((3000,), 5.0), 0.3, nt.air_layout(), generator
    )
    bins = (spectrum[:, 0] != 0).sum(-1)
    assert set(bins.tolist()) == {0, 40} and (bins > 0).float().mean() == pytest.approx(
        0.3, abs=0.03
    )
    assert spectrum[bins > 0].abs().square().mean() == pytest.approx(5, rel=0.1)


def test_radios_against_their_formulas(generator):
    def burst(times):
        """4,096 samples of a tone, in the silence that the link puts around each frame."""
        envelope = torch.sigmoid((2080 - times.abs()) / 8)
        return (envelope * torch.exp(2j * math.pi * 0.375 * times)).to(torch.complex64)

    times = torch.arange(-2304, 2304).double()
    drifted, expected = drift(burst(times), torch.tensor([1e-4]), 1e-4), burst(times * (1 + 1e-4))
    torch.testing.assert_close(drifted, expected, atol=5e-3, rtol=0)

    x = noise(1, 4096, generator=generator)
    rapp = x / (1 + (x.abs().square() / x.abs().square().mean() / 10**0.3) ** 2) ** 0.25
    faults = radios.faults(x, nt.Impairments(backoff_db=3), 5e6, generator)
    amplified, _ = stages.radiate(x, *faults, 1, 4096)
    torch.testing.assert_close(amplified[:, 0], rapp * x.norm() / rapp.norm())

    limits, many = nt.Impairments(linewidth_hz=20), x.expand(2000, -1)
    _, carrier = stages.radiate(many, *radios.faults(many, limits, 5e6, generator), 1, 4096)
    assert carrier[:, -1].angle().var() == pytest.approx(2 * math.pi * 20 * 4096 / 5e6, rel=0.1)
    rails = stages.convert(9 * x, torch.tensor([[2.0]]), 3).real.unique()
    assert rails.tolist() == [level + 0.5 for level in range(-4, 4)]


def test_within_1_db_of_the_ideal_link():
    assert (
        phy(impairments="frequency_offset_hz=500,delay_samples=3", snr="all=3", slots=1000)[0]
        > 3.35
    )


def test_free_running_clocks():
    assert (
        phy(impairments="frequency_offset_hz=6500,delay_samples=3", snr="all=12", slots=500)[0]
        >= 3.9
    )


@pytest.mark.parametrize("impairments", ["none", "harsh"])
def test_errors_never_rise_with_the_snr(impairments):
    rates = phy(impairments=impairments, snr="all=10:60:25", slots=250)
    assert rates == sorted(rates) and rates[0] > 3.9


@pytest.mark.parametrize(
    "scheme", ["ncma-two-user", "ncma-qpsk", "dr-ncma", "bpsk,16qam,bpsk,qpsk"]
)
def test_every_scheme_and_receiver(scheme):
    settings = {"impairments": "typical", "antennas": 4, "snr": "all=25", "slots": 12}
    ncma, perfect, mmse, sic, tdma = phy(
        scheme=scheme, receiver="ncma,perfect,mmse-sic,sic,tdma", **settings
    )
    streams, users = len(nt.Scheme.named(scheme).streams), len(nt.Scheme.named(scheme).users)
    assert ncma == perfect == mmse == streams >= sic and tdma == pytest.approx(streams / users)


@pytest.mark.parametrize("size", [12, 1496])
def test_the_shortest_and_the_longest_frame(size, generator):
    payload, seen = collide(15, 6, generator, size, impairments="typical,clock_ppm=40")
    slots = nt.find_slots(seen.samples, nt.air_layout(size + 4), 3)
    assert torch.equal(
        nt.NcmaReceiver(SR, packet_bytes=size + 4)(slots.observation).payload, payload
    )
    if size > 12:
        torch.testing.assert_close(slots.observation.pilots.drift, seen.drift, atol=2e-6, rtol=0)


def test_users_apart_in_frequency_clock_and_time(generator):
    payload = payloads(SR, 1, generator)
    sent = torch.nn.functional.pad(nt.transmit(payload, SR)[0], (200, 200))
    sent = drift(sent, torch.tensor([[2e-5], [-2e-5], [0]]), 2e-5)
    sent[1] = sent[1].roll(3)
    offsets = torch.tensor([2000.0, -3000, 1000])
    sent = sent * torch.exp(2j * math.pi * offsets[:, None] / 5e6 * torch.arange(2960))
    samples = 20 * noise(2, 3, generator=generator) @ sent + noise(2, 2960, generator=generator)
    slots = nt.find_slots(samples + 30j, LAYOUT, 3)
    assert torch.equal(nt.NcmaReceiver(SR)(slots.observation).payload, payload)
    torch.testing.assert_close(slots.frequency_offset[0] * 5e6, offsets, atol=25, rtol=0)


def test_who_is_present_and_how_strong(generator):
    _, seen = collide([20, -math.inf, 0], 100, generator)
    slots = nt.find_slots(seen.samples, LAYOUT)
    assert torch.equal(slots.start, seen.start)
    assert (slots.present == torch.tensor([1, 0, 1, 0])).all()
    mean, effective = slots.snr()
    assert mean.mean(0).tolist() == pytest.approx([100, 0, 1, 0], rel=0.06)
    assert (effective <= 1.01 * mean).all()


def test_noise_is_measured_by_antenna_and_subcarrier(generator):
    _, seen = collide(5, 20, generator)
    tone = 2 * torch.exp(2j * math.pi * 10.3 / 64 * torch.arange(seen.samples.shape[-1]))
    # A steady tone would be removed, so this one is modulated.
    phases = torch.rand(20, 1, len(tone) // 64, generator=generator).repeat_interleave(64, -1)
    samples = (seen.samples + tone * torch.exp(2j * math.pi * phases)) * torch.tensor([[1], [3]])
    variance = nt.find_slots(samples, LAYOUT, 3).observation.pilots.noise_var.mean(0)
    assert variance[:, :20].mean(1).tolist() == pytest.approx([1, 9], rel=0.5)
    assert variance.argmax(1).tolist() == [LAYOUT.used.index(10)] * 2 and variance[0].max() > 50


def test_bad_settings():
    for text, message in (
        ("hash", "harsh"),
        ("offset=5", "frequency_offset_hz"),
        ("adc_bits=x", "adc_bits"),
    ):
        with pytest.raises(nt.InputError, match=message):
            simulate(link="waveform", impairments=text)
    with pytest.raises(nt.InputError, match="--link waveform"):
        simulate(impairments="typical")


def test_a_weak_slot_right_after_a_loud_one(generator):
    _, seen = collide(25, 40, generator, gap=0)
    samples = seen.samples * torch.tensor([100, 1]).repeat(20)[:, None, None]
    slots = nt.find_slots(samples.transpose(0, 1).flatten(1), LAYOUT, 3)
    assert slots.start.tolist() == list(range(0, 40 * 2560, 2560))
