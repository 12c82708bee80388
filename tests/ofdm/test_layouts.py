"""The air format on other grids, through the transmitter, both links and the receivers."""

import pytest
import torch

import ncma_torch as nt
from ncma_torch.channel.genie import true_observation
from ncma_torch.modulation.mapper import payload_symbols
from ncma_torch.ofdm.air_format import air_changes

SR = nt.Scheme.named("sr-ncma")
WIDE = {"fft_size": 256, "prefix": 32, "carriers": 208}


def collide(scheme, layout, snr, generator, slots=8, **link):
    shape = slots, len(scheme.streams), 60
    payload = torch.randint(256, shape, dtype=torch.uint8, generator=generator)
    link = {"channel": "multipath", "impairments": "typical", "layout": layout} | link
    sent, rate = nt.Transmitter(scheme, layout=layout)(payload), 5e6 * layout.fft_size / 64
    return payload, nt.waveform_link(sent, snr, generator=generator, sample_rate=rate, **link)


@pytest.mark.parametrize(
    ("size", "prefix", "carriers"),
    [(32, 8, 26), (64, 64, 63), (100, 7, 75), (128, 16, 104), (256, 32, 208), (1024, 128, 832)],
)
def test_every_packet_crosses_each_grid(size, prefix, carriers, generator):
    layout = nt.air_layout(fft_size=size, prefix=prefix, carriers=carriers)
    assert (layout.fft_size, layout.prefix, len(layout.used)) == (size, prefix, carriers)
    payload, air = collide(SR, layout, 18, generator)
    views = (
        nt.find_slots(air.samples, layout, 3).observation,
        true_observation(air, payload_symbols(payload, SR, layout=layout), layout),
        nt.ideal_link(payload, SR, 18, generator=generator, channel="multipath", layout=layout),
    )
    for seen in views:
        assert nt.NcmaReceiver(SR)(seen).payload.equal(payload)


@pytest.mark.parametrize("users", [5, 6, 8])
def test_more_than_four_users_need_no_layout(users, generator):
    scheme = nt.Scheme(["bpsk"] * users)
    payload, air = collide(scheme, layout := nt.air_layout(users=users), 15, generator, antennas=4)
    assert nt.transmit(payload, scheme).equal(nt.transmit(payload, scheme, layout=layout))
    slots = nt.find_slots(air.samples, layout)
    assert slots.present.all() and nt.NcmaReceiver(scheme)(slots.observation).payload.equal(payload)


def test_feedback_cancelling_and_lists_gain_on_a_wide_grid(generator):
    scheme, layout = nt.Scheme.named("dr-ncma"), nt.air_layout(**WIDE)
    payload, air = collide(scheme, layout, 2, generator, slots=48)
    seen = nt.find_slots(air.samples, layout, 3).observation

    def delivered(receiver):
        packets = receiver(seen)
        assert packets.payload[packets.valid].equal(payload[packets.valid])
        return int(packets.valid.sum())

    plain = delivered(nt.NcmaReceiver(scheme))
    assert delivered(nt.IterativeReceiver(scheme)) > plain + 10
    assert delivered(nt.NcmaReceiver(scheme, list_size=16)) > plain + 5
    assert delivered(nt.MmseSicReceiver(scheme)) > delivered(nt.LinearReceiver(scheme)) + 10


@pytest.mark.parametrize("changes", [{}, WIDE, WIDE | {"users": 7}, {"carriers": 31, "pilots": 9}])
def test_the_snr_and_the_power_are_as_asked(changes, generator):
    layout = nt.air_layout(**changes)
    assert air_changes(layout) == changes
    scheme, share = nt.Scheme(["qpsk"]), len(layout.used) / layout.fft_size
    link = {"channel": "awgn", "impairments": "none", "gap": 0}
    power = collide(scheme, layout, 10, generator, 32, **link)[1].samples.abs().square()
    for part in power.split([layout.training_length, layout.length - layout.training_length], -1):
        assert part.mean().item() == pytest.approx(1 + 10 * share, rel=0.06)


def test_the_interferer_covers_four_subcarriers_of_the_band(generator):
    layout = nt.air_layout(fft_size=256, carriers=100)
    silent = torch.zeros(40, 1, 2048, dtype=torch.complex64)
    link = {"impairments": "interferer=1", "gap": 0, "layout": layout, "generator": generator}
    samples = nt.waveform_link(silent, 60, **link).samples
    window = torch.hann_window(2048)
    power = torch.fft.fft(samples * window).abs().square().sum(1).roll(1024, -1)
    loud = power > 1e-3 * power.amax(-1, keepdim=True)
    assert 4 * 8 - 2 <= loud.sum(-1).median() <= 4 * 8 + 6
    assert 30 < (loud.nonzero()[:, 1] - 1024).abs().max() / 8 <= 51


def test_a_measured_channel_is_scaled_and_checked_on_the_layouts_band(generator):
    tones = torch.linspace(-0.45, 0.45, 91)
    measured = nt.MeasuredFading(
        (0.1 + tones.abs()).cfloat().expand(3, 2, -1), tones, torch.arange(3)
    )
    payload = torch.zeros(4, 4, 60, dtype=torch.uint8)

    def heard(carriers):
        layout = nt.air_layout(fft_size=128, carriers=carriers)
        return nt.ideal_link(payload, SR, 0, generator=generator, channel=measured, layout=layout)

    assert heard(30).h.abs().square().mean().item() == pytest.approx(1, rel=1e-4)
    with pytest.raises(nt.InputError, match="does not cover"):
        heard(126)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fft_size": 32}, "carriers is 52, and an FFT of 32 has only 31 bins"),
        ({"prefix": 65}, "prefix is 65 samples, longer than the symbol"),
        ({"users": 6, "pilots": 4}, "4 pilots are too few for 6 user"),
        ({"users": 8, "carriers": 10}, "10 carriers are too few for 8 pilots"),
        ({"users": 9}, "users must"),
        ({"fft_size": 2048}, "fft_size must"),
        ({"prefix": -1}, "prefix must"),
        ({"carriers": 16, "packet_bytes": 1500}, "2,004 symbols of 12 data carriers"),
    ],
)
def test_a_layout_that_cannot_work_names_the_cause(changes, cause):
    with pytest.raises(nt.InputError, match=cause):
        nt.air_layout(**changes)


def test_a_layout_that_does_not_suit_the_signal_is_refused(generator):
    payload, layout = torch.zeros(1, 4, 60, dtype=torch.uint8), nt.air_layout(**WIDE)
    with pytest.raises(nt.InputError, match="fill 6 data symbols, and the layout has 17"):
        nt.transmit(payload, SR, layout=nt.air_layout(200, **WIDE))
    with pytest.raises(nt.InputError, match="pilots for 2"):
        nt.transmit(payload, SR, layout=nt.air_layout(users=2))
    with pytest.raises(nt.InputError, match="layout must be a FrameLayout"):
        nt.ideal_link(payload, SR, 0, generator=generator, layout="air")
    air = nt.waveform_link(nt.transmit(payload, SR, layout=layout), 9, generator=generator)
    with pytest.raises(nt.InputError, match="give waveform_link the same layout"):
        true_observation(air, payload_symbols(payload, SR, layout=layout), layout)
