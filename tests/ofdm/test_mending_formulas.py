"""Clicks and clock drift, made here, against what they must do to an observation."""

import numpy as np
import pytest
import torch

import ncma_torch as nt
from ncma_torch.ofdm.refinement import estimate_again
from support.signals import noise
from support.wifi_transmitter import drifted

ONE = nt.Scheme.named("qpsk")
SNR = 1000.0


def received(generator, slots, packet_bytes=64, ppm=0):
    """``[slots, 1, samples]`` with unit noise, and frames from sample 200 on."""
    payload = torch.randint(256, (slots, 2, packet_bytes - 4), generator=generator)
    sent = nt.transmit(payload.to(torch.uint8), ONE)[:, 0]
    lines = [drifted(np.pad(line, 200), ppm) for line in sent.numpy()]
    samples = torch.from_numpy(np.stack(lines)).to(torch.complex64)[:, None]
    return SNR**0.5 * samples + noise(*samples.shape, generator=generator)


@pytest.mark.parametrize("rail", [1, -1, 1j, -1j])
def test_a_blanked_symbol_keeps_its_gain_and_counts_its_leakage(rail, generator):
    layout, symbol, blanks = nt.air_layout(), 9, 12
    samples = received(generator, 24)
    whole = nt.find_slots(samples, layout, 1).observation
    first = 200 + layout.starts[symbol - layout.data_symbols] + 20
    samples[..., first : first + blanks] = 30 * SNR**0.5 * rail
    slots = nt.find_slots(samples, layout, 1)
    assert slots.removed.blanked.mean() == pytest.approx(blanks, abs=0.5)

    seen = slots.observation
    before, after = whole.y[:, symbol], seen.y[:, symbol]
    gain = (after * before.conj()).sum() / before.abs().square().sum()
    assert complex(gain) == pytest.approx(1, abs=0.04)  # Unmended, 1 - 12/64.
    # The share s that is blanked spreads s / (1 - s) of the used subcarriers' power over them.
    leakage = SNR * blanks / (64 - blanks)
    assert (after - before).abs().square().mean() == pytest.approx(leakage, rel=0.3)
    variance = (seen.distortion.rest * seen.noise_var).mean((2, 3))
    assert (
        0.85 * leakage < variance[:, symbol].min() <= variance[:, symbol].median() < 1.3 * leakage
    )
    assert variance[:, :symbol].median() < 1.5


@pytest.mark.parametrize("ppm", [-40, 40])
def test_clock_drift_is_no_distortion(ppm, backend, generator):
    layout = nt.air_layout(256)
    seen = nt.find_slots(received(generator, 4, 256, ppm), layout, 1).observation
    assert seen.pilots.drift.mean() == pytest.approx(ppm * 1e-6, rel=0.1)
    # A pilot on subcarrier k turns by 2π k t drift / 64. Unexplained, that would be this variance.
    turns = 2 * np.pi * ppm * 1e-6 / 64 * np.outer(layout.starts, layout.pilot_subcarriers)
    assert SNR * turns.var(0).mean() > 10
    fit = seen.distortion
    assert fit.gain.mean() == pytest.approx(1, abs=0.01)
    variance = SNR * fit.level.mean() + (fit.rest * seen.noise_var).mean()
    assert variance == pytest.approx(1, abs=0.3)


def test_estimating_again_follows_the_drift(generator):
    seen = nt.find_slots(received(generator, 4, 256, 40), nt.air_layout(256), 1).observation
    sent = torch.view_as_complex(torch.view_as_real(seen.y / seen.h[..., 0]).sign()) / 2**0.5
    symbols = sent.permute(0, 3, 1, 2)
    again = estimate_again(seen, symbols, torch.zeros(symbols.shape))
    assert again.noise_var.mean() == pytest.approx(1, abs=0.3)
    assert (again.y - again.h[..., 0] * sent).abs().square().mean() == pytest.approx(1, abs=0.3)
