import gc
import resource

import pytest
import torch

import ncma_torch as nt
from ncma_torch.demapping.noise import Noise, solve
from ncma_torch.demapping.soft_symbols import soft_symbols
from ncma_torch.experiments import load_demapper, simulate
from ncma_torch.experiments.settings.weights import weights_path
from support.signals import collision, noise, payloads

SR = nt.Scheme.named("sr-ncma")


def observed(scheme, snr_db, slots, generator, size=60, **settings):
    payload = payloads(scheme, slots, generator, size)
    seen = nt.waveform_link(nt.transmit(payload, scheme), snr_db, generator=generator, **settings)
    return payload, nt.find_slots(
        seen.samples, nt.air_layout(size + 4), len(scheme.users)
    ).observation


@pytest.mark.parametrize("kind", [nt.GridDemapper, nt.SymbolDemapper])
@pytest.mark.parametrize(("name", "antennas"), [("sr-ncma", 2), ("bpsk", 1), ("qpsk,16qam", 3)])
def test_it_starts_equal_to_the_analytic_one_and_can_learn(kind, name, antennas, generator):
    scheme = nt.Scheme.named(name)
    _, seen = observed(scheme, 8, 3, generator, antennas=antennas, impairments="harsh")
    state = torch.random.get_rng_state()
    model = kind(scheme)
    assert torch.equal(state, torch.random.get_rng_state())
    llr = model(seen, scheme)
    torch.testing.assert_close(llr, nt.JointDemapper("exact")(seen, scheme), rtol=2e-3, atol=2e-3)
    llr.tanh().square().sum().backward()
    gradients = torch.cat([p.grad.flatten() for p in model.parameters() if p.grad is not None])
    assert gradients.isfinite().all() and gradients.any()
    assert model(seen[:0], scheme).shape == (0, *llr.shape[1:])
    model.zero_grad()
    model(seen[:0], scheme).sum().backward()
    assert not any(p.grad.any() for p in model.parameters())
    assert model(seen[1], scheme).shape == llr.shape[1:]


def test_soft_symbols_against_the_llrs(generator):
    y, h = noise(5, 2, generator=generator), noise(5, 2, 3, generator=generator)
    matched, gram = (h.mH @ y[..., None])[..., None], (h.mH @ h)[..., None, None]
    mean, covariance = soft_symbols(matched, gram, SR)
    a, b, i, q, ab = (nt.joint_llr(y, h, SR, 1.0, "exact")[:5] / 2).tanh()
    torch.testing.assert_close(mean[..., 0, 0].T, torch.stack([a, b, (i + 1j * q) / 2**0.5]))
    torch.testing.assert_close(covariance[:, 0, 1, 0, 0].real, ab - a * b)


def test_noise_with_an_interferer_against_its_matrix(generator):
    variance, interferer = (
        1 + torch.rand(1, 3, 1, generator=generator),
        noise(1, 3, 1, generator=generator),
    )
    inverse = (variance.flatten().diag() + interferer[0] @ interferer[0].mH).inverse()
    model, eye = Noise(variance, interferer), torch.eye(3, dtype=inverse.dtype)[None, ..., None]
    white = model.whiten(eye)[0, ..., 0]
    torch.testing.assert_close(solve(eye[:, None], variance, interferer)[0, 0, ..., 0], inverse)
    torch.testing.assert_close(white.mH @ white, inverse)


def test_the_shipped_model_gains_on_harsh_radios_and_loses_nothing_on_ideal_ones():
    assert weights_path(None).stat().st_size < 1 << 20
    settings = {
        "link": "waveform",
        "channel": "multipath",
        "receiver": "exact,learned",
        "snr": "all=3",
    }
    for impairments, gain in ("harsh", 0.3), ("none", 0):
        exact, learned = simulate(impairments=impairments, slots=500, **settings).points
        assert learned.throughput["phy"] >= exact.throughput["phy"] + gain
        assert learned.wrong_packets == 0


def test_with_a_known_channel_it_is_exact(generator):
    *_, seen = collision("sr-ncma", 0, 5, generator)
    assert torch.equal(load_demapper(SR)(seen, SR), nt.JointDemapper("exact")(seen, SR))


@pytest.mark.parametrize(
    ("snr_db", "size", "impairments"),
    [
        (80, 60, "none"),
        (60, 12, "harsh"),
        (20, 700, "typical"),
        ([25, -torch.inf, 50], 60, "typical"),
    ],
)
def test_the_shipped_model_far_from_its_training(snr_db, size, impairments, generator):
    payload, seen = observed(SR, snr_db, 4, generator, size, impairments=impairments)
    packets = nt.NcmaReceiver(SR, load_demapper(SR), size + 4)(seen)
    assert packets.valid[:, [0, 2, 3]].all()
    assert torch.equal(packets.payload[packets.valid], payload[packets.valid])


def test_memory_stays_flat_over_10000_small_batches(generator):
    scheme = nt.Scheme.named("bpsk")
    seen = nt.Observation(noise(1, 1, 4, 1, generator=generator), noise(1, 1, generator=generator))
    model, marks = nt.SymbolDemapper(scheme, 4), []
    for count in 500, 10_000:
        for _ in range(count):
            model(seen, scheme)
        gc.collect()
        marks.append((len(gc.get_objects()), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
    assert marks[1][0] < marks[0][0] + 100 and marks[1][1] < 1.02 * marks[0][1]
