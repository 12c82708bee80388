"""Clean recordings get no costly look, and the checks' view of a block is true."""

import numpy as np
import pytest
import torch

from ncma_torch.experiments.sources.health.iq.check import Rails
from ncma_torch.experiments.sources.health.lags.check import Lags
from ncma_torch.experiments.sources.health.patience import Patience
from ncma_torch.experiments.sources.health.view import HostSamples
from support.damage import clean, heard, values


@pytest.mark.parametrize("piece", [7, 40, 100])
@pytest.mark.parametrize("width", [1, 8, 30])
def test_runs_reach_across_pieces(piece, width):
    samples = torch.randn(3, 100, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    places, runs = np.arange(101 - width)[::-1], samples.unfold(1, width, 1).flip(1).numpy()
    host = HostSamples(samples.split(piece, 1))
    assert np.array_equal(host.runs(places, width), runs)
    assert np.array_equal(host.runs(places, width, outer=True), runs[::2])


def test_looks_in_vain_grow_rarer_and_a_find_starts_afresh():
    patience, looks = Patience(7), []
    for trigger in range(32):
        if patience.due():
            looks.append(trigger)
            patience.looked(found=trigger == 23)
    assert looks == [0, 1, 3, 7, 15, 23, 24, 25, 27, 31]


def test_fades_get_no_costly_look(monkeypatch):
    recording, looks = clean(100, 4, channel="rayleigh"), []
    for check in Rails, Lags:
        monkeypatch.setattr(check, "_look", lambda self, *_: looks.append(self))
    assert heard(recording.samples).packets == recording.packets and not looks


def test_nor_does_a_burst_in_one_slot(monkeypatch):
    recording, looks = clean(20), []
    x, first = recording.samples.copy(), recording.starts[9]
    burst = np.random.default_rng(0).normal(0, x.real.std(), (2, 2 * 2560)).astype(np.float32)
    x[:, first : first + 2560] += 0.8 * burst.view(np.complex64)
    monkeypatch.setattr(Rails, "_look", lambda self, *_: looks.append(self))
    assert not heard(x).notes and not looks


def test_clipped_integers_are_not_taken_for_lost_bytes():
    loud = values(clean().samples)
    loud = (loud * (40_000 / loud.std())).clip(-32767, 32767).astype(np.int16)
    (note,) = heard(loud, format="ci16_le").notes
    assert "clipping" in note


@pytest.mark.parametrize("snr, impairments, gap", [(100, "typical", 300), (30, "harsh", 5000)])
def test_idle_air_is_no_stuck_rail(snr, impairments, gap):
    recording = clean(30, snr, impairments=impairments, gap=gap)
    assert "stuck" not in heard(recording.samples, batch=4).text
