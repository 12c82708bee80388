"""Noise that reaches the antennas through the users' own channels."""

from dataclasses import replace

import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import evaluate, simulate
from ncma_torch.kernels.distortion import distortion, reference
from ncma_torch.ofdm.observation import Distortion
from support.signals import noise, payloads

SR = nt.Scheme.named("sr-ncma")


def pilots(frames, antennas, users, symbols, level, gain, generator):
    sent = noise(frames, users, symbols, 4, generator=generator).sgn()
    channel = 20 * noise(frames, users, antennas, 4, generator=generator)
    bent = gain * sent + level**0.5 * noise(*sent.shape, generator=generator)
    tones = torch.einsum("furp,futp->frtp", channel, bent)
    tones += noise(*tones.shape, generator=generator)
    return tones, sent, channel, torch.full((frames, antennas, 4), 5.0)


def test_the_fit_finds_what_was_put_in(backend, generator):
    gain, level, rest = distortion(*pilots(20, 4, 2, 200, 0.02, 0.9, generator))
    assert gain.mean() == pytest.approx(0.9, abs=0.005)
    assert level.mean() == pytest.approx(0.02, rel=0.05)
    assert 5 * rest.mean() == pytest.approx(1, rel=0.1)


def test_white_noise_is_left_alone_and_a_burst_is_found(backend, generator):
    tones, *known = pilots(300, 2, 3, 22, 0, 1, generator)
    known[-1] /= 5
    gain, level, rest = distortion(tones, *known)
    assert Distortion(gain, level, rest.mT[:, :, None]).found().float().mean() < 0.01
    tones[:, 1, 7] += 10 * noise(300, 4, generator=generator)
    hit, other = distortion(tones, *known)[2][:, :, 7].median(0).values.flip(0)
    assert 40 < hit < 160 and other < 3


@pytest.mark.parametrize(("antennas", "users"), [(2, 3), (1, 1), (5, 2)])
def test_the_kernel_equals_its_twin(native_backend, antennas, users, generator):
    tones, sent, channel, variance = pilots(19, antennas, users, 21, 0.01, 0.95, generator)
    tones[::2, 0, 3] *= 30
    channel[1, 0] = 0
    found, wanted = (
        fit(tones, sent, channel, variance) for fit in (distortion, reference.distortion)
    )
    torch.testing.assert_close(found, wanted, rtol=0.03, atol=2e-4)


@pytest.mark.parametrize(("antennas", "users", "width"), [(2, 3, 48), (1, 2, 5), (5, 2, 19)])
def test_whitening_equals_the_inverse_covariance(backend, antennas, users, width, generator):
    y = noise(2, 3, 4, width, antennas, generator=generator)
    h = 5 * noise(2, 3, 1, width, antennas, users, generator=generator)
    gain, level = torch.rand(2, 2, 3, users, generator=generator)
    level[0, :, 0] = 0
    rest = 0.1 + torch.rand(2, 3, 4, 1, antennas, generator=generator)
    white = nt.Observation(y, h, 0.5, distortion=Distortion(gain, level, rest)).whitened()
    spread = (h * level[:, :, None, None, None]) @ h.mH + (0.5 * rest).diag_embed()
    both = torch.cat([y[..., None], (h * gain[:, :, None, None, None]).expand(*y.shape, -1)], -1)
    found = torch.cat([white.y[..., None], white.h], -1)
    wanted = both.mH @ torch.linalg.solve(spread, both)
    torch.testing.assert_close(found.mH @ found, wanted, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("rough", [2, 7])
def test_a_slot_has_the_same_llrs_in_any_company(rough, generator):
    generator.manual_seed(2)  # The fit flags a few quiet slots by chance, and none of these.
    snr = torch.tensor([[12.0, 12, 42]] * rough + [[3.0, 3, 3]] * (8 - rough))
    sent = nt.transmit(payloads(SR, 8, generator), SR)
    air = nt.waveform_link(
        sent, snr, generator=generator, channel="multipath", impairments="typical"
    )
    seen = nt.find_slots(air.samples, nt.air_layout(), 3).observation
    assert seen.distortion.found().tolist() == [True] * rough + [False] * (8 - rough)
    exact = nt.JointDemapper("exact")
    wanted = exact(seen.whitened(), SR)
    for demapper in exact, nt.SymbolDemapper(SR), nt.GridDemapper(SR):
        torch.testing.assert_close(demapper(seen, SR), wanted, rtol=0.01, atol=0.1)
    one = replace(seen, y=seen.y[..., :1], h=seen.h[..., :1, :], noise_var=1.0)
    assert one.distortion is None


def test_one_user_30_db_above_the_others():
    settings = {"link": "waveform", "channel": "multipath", "impairments": "typical"}
    result = simulate(snr=[12, 12, 42], slots=200, receiver="ncma,iterative,learned", **settings)
    assert all(point.throughput["phy"] >= 3.9 for point in result.points)


def test_real_distorting_transmitters(real_data):
    def run(name, antennas):
        layout = real_data / f"qam16/{name}.layout.yaml"
        path = real_data / f"qam16/{name}.sigmf-meta"
        return evaluate(path, layout=layout, antennas=antennas, receiver="ncma,iterative").totals

    eight, pairs = ([run(name, count) for name in ("qam16-3", "qam16-5")] for count in (8, 2))
    assert sum(paper.packets["phy"] for paper, _ in eight) == 24
    for paper, _ in eight:
        streams = [e.uncoded.rate for name, e in paper.equations.items() if "^" not in name]
        assert sum(streams) / 8 <= 0.01
    paper, loop = (sum(each[i].packets["phy"] for each in pairs) for i in range(2))
    assert 618 <= paper < loop


@pytest.mark.parametrize(("antennas", "least"), [(2, 0.5), (1, 0.97)])
def test_a_burst_in_each_slot(antennas, least, generator):
    sent = nt.transmit(payloads(SR, 100, generator), SR)
    samples = nt.waveform_link(sent, 15, generator=generator, channel="multipath", gap=160).samples
    places = torch.randint(2670, (100, 1, 1), generator=generator) + torch.arange(50)
    burst = 10 * samples.std() * noise(100, antennas, 50, generator=generator)
    samples = samples.scatter_add(-1, places.expand_as(burst), burst).transpose(0, 1).flatten(1)
    seen = nt.find_slots(torch.nn.functional.pad(samples, (0, 99)), nt.air_layout(), 3).observation
    assert nt.NcmaReceiver(SR)(seen).valid.sum() >= least * 400


@pytest.mark.parametrize(("antennas", "users"), [(1, 1), (2, 1), (2, 3), (8, 2)])
def test_the_fit_stays_finite_at_any_level(backend, antennas, users, generator):
    def sizes(*shape):
        values = 10 ** (10 * torch.rand(shape, generator=generator) - 5)
        return values * (torch.rand(shape, generator=generator) > 0.15)

    _, sent, channel, variance = pilots(500, antennas, users, 6, 0, 1, generator)
    channel = channel * sizes(500, users, 1, 1) * (sizes(500, 1, antennas, 1) > 0)
    tones = torch.einsum("furp,futp->frtp", channel * (1 + sizes(500, users, 1, 1) / 1e4), sent)
    tones += sizes(500, antennas, 1, 1) * noise(*tones.shape, generator=generator)
    gain, level, rest = distortion(tones, sent, channel, variance)
    assert (gain - 1).abs().max() <= 0.5 and 0 <= level.min() <= level.max() <= 1
    assert 0 < rest.min() <= rest.max() < 1e30
