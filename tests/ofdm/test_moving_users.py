import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.utils.data import default_collate

import ncma_torch as nt
from ncma_torch.channel.genie import true_observation
from ncma_torch.experiments import decode, evaluate, load_demapper, simulate, synthesize
from ncma_torch.kernels.motion import motion, reference
from ncma_torch.modulation.mapper import payload_symbols
from ncma_torch.ofdm.frame import modulate_frame
from ncma_torch.ofdm.motion import _visits
from ncma_torch.ofdm.refinement import estimate_again
from support.movers import SR, moving_slots


def found(samples, size=64):
    slots = nt.find_slots(samples, nt.air_layout(size), 3)
    assert slots.row.tolist() == [*range(len(samples))]
    return slots.observation


def delivered(receiver, seen, payload):
    packets = receiver(seen)
    assert packets.payload[packets.valid].equal(payload[packets.valid])
    return packets.valid.sum().item() / len(payload)


@pytest.mark.parametrize(
    ("snr", "doppler", "once", "iterated"),
    [(4, 300, 3.5, 3.7), (4, 1000, 3.1, 3.6), (10, 2000, 3.8, 3.9)],
)
def test_fast_users_keep_their_packets(snr, doppler, once, iterated, generator):
    payload, samples = moving_slots(64, snr, doppler, generator)
    seen = found(samples)
    assert delivered(nt.NcmaReceiver(SR), seen, payload) >= once
    assert delivered(nt.IterativeReceiver(SR), seen, payload) >= iterated


@pytest.mark.parametrize("doppler", [12, 25, 200])
def test_long_packets_follow_a_walker_and_a_car(doppler, generator):
    payload, samples = moving_slots(2, 12, doppler, generator, size=1500)
    assert delivered(nt.NcmaReceiver(SR, packet_bytes=1500), found(samples, 1500), payload) == 4


@pytest.mark.parametrize(
    "settings",
    [
        {"channel": "tdl-d,doppler_hz=1500", "impairments": "typical,frequency_offset_hz=6500"},
        {"channel": "rayleigh,doppler_hz=800", "impairments": "harsh,interferer=0", "antennas": 4},
        {
            "channel": "tdl-c,delay_spread_ns=300,doppler_hz=1000",
            "layout": "air,fft_size=256,prefix=64,carriers=208",
            "sample_rate": 20e6,
        },
        {"channel": "multipath,doppler_hz=500", "layout": "air,fft_size=32,prefix=8,carriers=20"},
        {"channel": "multipath,doppler_hz=100", "scheme": "64qam,16qam", "snr": 90, "antennas": 3},
    ],
)
def test_other_channels_radios_and_grids(settings):
    (point,) = simulate(**{"link": "waveform", "snr": 12, "slots": 12} | settings).points
    assert point.per.errors == 0


@pytest.mark.parametrize(("paths", "doppler", "snr"), [(16, 300, 20), (16, 100, 30), (12, 300, 20)])
def test_more_paths_than_are_followed(paths, doppler, snr, generator):
    payload, samples = moving_slots(8, snr, doppler, generator, dict.fromkeys(range(paths), 1.0))
    assert delivered(nt.NcmaReceiver(SR), found(samples), payload) >= 3.75


@pytest.mark.parametrize("doppler", [0, 700])
def test_leakage_from_paths_past_the_prefix_does_not_pass_for_speed(doppler):
    channel = f"tdl-c,delay_spread_ns=800,doppler_hz={doppler}"
    (point,) = simulate(link="waveform", channel=channel, snr=25, slots=12).points
    assert point.per.rate < 0.07 and abs(point.users["A"].doppler_hz - doppler) < 200


def test_each_user_gets_its_own_doppler_spread(generator):
    seen = found(moving_slots(24, 12, [0.0, 300.0, 1200.0], generator)[1])
    still, car, train = (5e6 * seen.pilots.motion.doppler.mean(0)).tolist()
    assert still < 60 and 220 < car < 420 and 850 < train < 1600


@pytest.fixture
def truth(generator):
    """An observation of fast users, the true one of the same samples, and what was sent."""
    payload = torch.randint(256, (24, 4, 60), dtype=torch.uint8, generator=generator)
    channel = nt.Fading("multipath", doppler_hz=1000)
    air = nt.waveform_link(nt.transmit(payload, SR), 6, generator=generator, channel=channel)
    symbols = payload_symbols(payload, SR)
    return found(air.samples), true_observation(air, symbols, nt.air_layout()), symbols


def excess(seen, symbols):
    """The residual's power on each symbol, less that of the noise."""
    left = seen.y - (seen.h * symbols.permute(0, 2, 3, 1)[..., None, :]).sum(-1)
    return left.abs().square().mean((0, 2, 3)) - 1


def test_the_demapper_is_told_how_sure_the_estimate_is(truth):
    seen, genie, symbols = truth
    measured = excess(seen, symbols) - excess(genie, symbols)
    stated = (seen.noise_var * seen.distortion.rest).mean((0, 2, 3)) - seen.pilots.noise_var.mean()
    assert stated.mean().item() == pytest.approx(measured.mean().item(), rel=0.35)
    assert stated[-1] > 1.5 * stated[2] and measured[-1] > 1.5 * measured[2]


def test_known_symbols_sharpen_the_estimate(truth):
    seen, _, symbols = truth
    again = estimate_again(seen, symbols, 0 * symbols.real)
    assert excess(again, symbols).mean() < excess(seen, symbols).mean() / 5
    assert again.pilots.motion.error.mean() < seen.pilots.motion.error.mean() / 4


def test_a_slot_is_estimated_alike_whatever_its_batch_holds(generator):
    fast, still = (moving_slots(3, 8, doppler, generator)[1] for doppler in (900, 0))
    mixed, apart = found(torch.cat([still, fast])), [found(still), found(fast)]
    assert not apart[0].pilots.motion.doppler.any() and apart[1].pilots.motion.doppler.all()
    assert apart[0].pilots.motion.variation.untyped_storage().nbytes() == 8
    joined = default_collate([part[i] for part in apart for i in range(3)])
    mixed.map(lambda a, b: torch.testing.assert_close(a, b, atol=2e-3, rtol=2e-3) or a, joined)


@pytest.mark.parametrize("impairments", ["none", "typical", "harsh"])
def test_still_users_are_not_taken_for_moving(impairments, generator):
    sent = nt.transmit(torch.zeros(150, 4, 60, dtype=torch.uint8), SR)
    air = nt.waveform_link(
        sent, 5, generator=generator, channel="multipath", impairments=impairments
    )
    assert found(air.samples).pilots.motion.doppler.any(1).sum() <= 1


def test_a_frame_that_is_cut_off_is_not_taken_for_moving(generator):
    samples = moving_slots(4, 15, 0.0, generator)[1]
    assert not found(samples[..., :1500]).pilots.motion.doppler.any()


def test_a_silent_user_a_dead_antenna_and_a_click(generator):
    payload, samples = moving_slots(6, [15.0, -math.inf, 15.0], 900, generator, antennas=3)
    samples[:, 1] = torch.randn(samples[:, 1].shape, dtype=torch.cfloat, generator=generator)
    samples[:, :, 1500:1503] += 300
    seen = found(samples)
    assert not seen.h[..., 1].any() and not seen.h[..., 1, :].any()
    assert not seen.pilots.motion.doppler[:, 1].any()
    assert delivered(nt.IterativeReceiver(SR), seen, payload) == 3


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_level_does_not_matter(scale, generator):
    payload, samples = moving_slots(4, 12, 900, generator)
    assert delivered(nt.NcmaReceiver(SR), found(scale * samples), payload) == 4


def test_gradients_reach_the_pilots_through_the_filter(generator):
    samples = moving_slots(1, 10, 900, generator)[1].cdouble().requires_grad_()
    seen = found(samples)
    (gradient,) = torch.autograd.grad(seen.h[:, -1].real.sum(), samples)
    assert gradient.isfinite().all() and seen.h.dtype == torch.complex128
    late, early = gradient[..., -400:-160].abs().mean(), gradient[..., 100:400].abs().mean()
    assert late > early > 0


@pytest.mark.parametrize(
    "grid",
    [{}, {"packet_bytes": 200}, {"carriers": 31, "pilots": 9}, {"fft_size": 256, "carriers": 200}],
)
def test_the_kernel_equals_its_twin(grid, native_backend, generator):
    layout = nt.air_layout(**grid)
    payload = torch.zeros(19, 4, grid.get("packet_bytes", 64) - 4, dtype=torch.uint8)
    link = {"channel": "multipath,doppler_hz=0/60/150", "impairments": "typical", "layout": layout}
    air = nt.waveform_link(nt.transmit(payload, SR, layout=layout), 9, generator=generator, **link)
    p = nt.find_slots(air.samples, layout, 3).observation.pilots
    visits, _ = _visits(3, layout, p.tones.dtype, p.tones.device)
    arguments = p.tones, p.channel, p.phase, p.drift + 1e-5, p.noise_var, visits
    torch.testing.assert_close(
        motion(*arguments), reference.motion(*arguments), atol=0.02, rtol=2e-3
    )
    torch.library.opcheck(motion, arguments, test_utils=("test_schema", "test_faketensor"))


def test_the_untrained_model_is_the_exact_demapper_and_the_shipped_one_gains(truth):
    seen, _, symbols = truth
    exact = nt.JointDemapper("exact")(seen, SR)
    torch.testing.assert_close(nt.GridDemapper(SR)(seen, SR), exact, atol=2e-3, rtol=2e-3)
    signs = symbols[:, 0].real

    def loss(llr):
        return torch.nn.functional.softplus(-llr[:, 0] * signs).mean()

    following = nt.GridDemapper(SR, follow=True)(seen, SR)
    assert max(loss(following), loss(load_demapper(SR)(seen, SR))) < 0.9 * loss(exact)


def test_a_result_reports_the_spreads(ncma, tmp_path):
    link = {"channel": "multipath,doppler_hz=0/0/800", "impairments": "typical", "snr": 15}
    take = synthesize([], tmp_path / "take", slots=24, **link).recording
    results = decode(take), evaluate(take), simulate(link="waveform", slots=24, **link)
    for result in results:
        a, _, c = result.points[0].users.values()
        assert a.doppler_hz < 80 and 600 < c.doppler_hz < 1100 and not result.notes
        assert 120 < a.delay_spread_ns < 190  # The profile's is 162 ns.
    assert "Doppler (Hz)" in ncma("decode", take).out
    assert simulate(snr=9, slots=2).points[0].users["A"].doppler_hz is None


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ("multipath,doppler_hz=3300", "this layout follows up to 2,539 Hz"),
        ("multipath,doppler_hz=7000", "Doppler spread is past 2,539 Hz"),
        ("multipath,doppler_hz=0/0/5000", "Doppler spread is past 2,539 Hz"),
        ("tdl-a,delay_spread_ns=3000", "past the cyclic prefix of 3,200 ns"),
    ],
)
def test_a_note_says_when_a_spread_is_past_the_layout(channel, words, tmp_path):
    link = {"channel": channel, "snr": 15, "slots": 16}
    take = synthesize([], tmp_path / "take", **link).recording
    for result in simulate(link="waveform", **link), decode(take):
        assert words in " ".join(result.notes)


def test_an_uncoded_capture_of_moving_users(tmp_path, generator):
    scheme, layout = nt.Scheme(["bpsk", "bpsk"]), replace(nt.air_layout(), data_symbols=45)
    bits = torch.randint(2, (6, 2, 45, 48), dtype=torch.uint8, generator=generator)
    sent = modulate_frame(nt.modulate(bits.flatten(2), scheme).view(bits.shape), layout)
    air = nt.waveform_link(
        sent, 0, generator=generator, channel="multipath,doppler_hz=700", gap=300
    )
    np.save(
        tmp_path / "u.npy", torch.nn.functional.pad(air.samples.transpose(0, 1).flatten(1), (0, 99))
    )
    np.save(tmp_path / "u.bits.npy", bits[..., None])
    settings = {"scheme": scheme, "layout": layout, "receiver": "ncma,iterative"}
    once, again = evaluate(tmp_path / "u.npy", **settings).points
    assert once.slots == 12 and 12 < once.packets["phy"] < again.packets["phy"]
