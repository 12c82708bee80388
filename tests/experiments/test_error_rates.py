"""Coded and uncoded error rates, and what repeated or missing data may claim."""

import math

import numpy as np
import pytest
import torch
from scipy import stats

import ncma_torch as nt
from ncma_torch.experiments import evaluate, simulate, synthesize
from ncma_torch.experiments.sources.truth import truth_records
from ncma_torch.hw.sigmf_writing import interleaved
from support.processes import on_two_ranks
from support.signals import payloads
from support.watching import calls_of

SR = nt.Scheme.named("sr-ncma")
AWGN = {"scheme": "bpsk", "channel": "awgn", "antennas": 1}


def test_one_bpsk_user_against_theory_and_a_float_decoder(generator):
    (point,) = simulate(ebn0=2, slots=2000, **AWGN).points
    snr = 10**0.2 * 512 / 1036
    assert point.ebn0_db == [2] and point.snr_db == pytest.approx([10 * math.log10(snr)])
    assert point.equations["A"].uncoded.rate == pytest.approx(stats.norm.sf((2 * snr) ** 0.5), 0.01)
    noise = torch.randn(1000, 1036, generator=generator, dtype=torch.float64)
    wrong = nt.viterbi_decode(1 + noise / (2 * snr) ** 0.5).bool()
    assert point.per.rate == pytest.approx(wrong.any(1).double().mean().item(), abs=0.04)
    assert point.ber.rate == pytest.approx(wrong.double().mean().item(), rel=0.2)
    assert (point.per.total, point.ber.total) == (2000, 2000 * 480)


def test_one_bpsk_user_against_sionna(generator):
    conv = pytest.importorskip("sionna.phy.fec.conv")
    (point,) = simulate(ebn0=1, slots=1000, **AWGN).points
    llr = 1 + torch.randn(150, 1036, generator=generator) / (2 * 10**0.1 * 512 / 1036) ** 0.5
    wrong = conv.ViterbiDecoder(gen_poly=("1011011", "1111001"), terminate=True)(-llr)
    assert point.ber.rate == pytest.approx(wrong.mean().item(), rel=0.2)


@pytest.mark.parametrize("receiver", ["ncma", "iterative", "mmse-sic", "lmmse"])
def test_a_failed_packet_counts_the_bits_of_its_best_guess(receiver):
    with calls_of(nt.Receiver) as calls:
        (point,) = simulate(receiver=receiver, snr=-1, slots=100, window=0).points
    packets = calls[0].output
    assert point.per.errors == (~packets.valid).sum() == 400 - point.packets["phy"] > 0
    assert 0 < point.ber.errors < 0.35 * 480 * point.per.errors
    assert sum(user.ber.errors for user in point.users.values()) == point.ber.errors
    assert torch.equal(packets.guess[packets.valid], packets.payload[packets.valid])


def test_nothing_lost_is_the_full_rate_and_an_upper_bound():
    (point,) = simulate(snr=30, slots=250).points
    assert point.throughput["mac"] == 4 and point.packets["mac"] == 248 + 240 + 480
    assert point.per.rate == point.ber.rate == 0 < point.ber.interval[1] < point.per.interval[1]


def test_missed_slots_are_lost_and_guessed():
    (point,) = simulate(link="waveform", snr=-30, slots=10).points
    assert (point.missed_slots, point.per.rate, point.ber.rate) == (10, 1, 0.5)


def test_the_same_frames_again_add_no_confidence(tmp_path):
    made = synthesize([], tmp_path / "take", slots=20, snr=-3, antennas=4, channel="multipath")
    once, often = (evaluate(made.recording, pick="0,1,2", repeats=n).points[0] for n in (1, 20))
    assert often.interval["phy"] == pytest.approx(once.interval["phy"])
    assert often.ber.interval == pytest.approx(once.ber.interval)
    result = evaluate(made.recording, antennas=3)
    widths = [np.ptp(point.interval["phy"]) for point in result.points]
    assert np.ptp(result.totals[0].interval["phy"]) > 0.7 * np.mean(widths)


def test_a_single_frame_claims_little(tmp_path):
    result = evaluate(synthesize([], tmp_path / "take", slots=1, snr=20).recording)
    (point,) = result.points
    assert point.throughput["mac"] == 4 and point.interval["mac"][0] < 1
    assert "rest on 1 frame" in result.notes[-1]


def test_only_sent_bits_count(tmp_path, generator):
    payload, sent = payloads(SR, 6, generator), torch.tensor([[True, False, True, True]] * 6)
    air = nt.waveform_link(
        nt.transmit(payload, SR), [20, -math.inf, 20], generator=generator, gap=200
    )
    samples = torch.nn.functional.pad(air.samples.transpose(0, 1).flatten(1), (0, 99))
    (tmp_path / "r.cf32").write_bytes(interleaved(samples, "cf32_le"))
    np.save(tmp_path / "r.truth.npy", truth_records(200 + 2760 * torch.arange(6), payload, sent))
    (point,) = evaluate(tmp_path / "r.cf32", channels=2).points
    assert point.equations["B"].uncoded is None is point.users["B"].ber
    assert max(e.uncoded.rate for e in point.equations.values() if e.uncoded) < 0.02
    assert (point.per.errors, point.per.total) == (0, 18)


OWN_GROUP = """
import torch.distributed as dist, ncma_torch as nt
from ncma_torch.experiments import simulate
dist.init_process_group("gloo")
snr = [-30, 30][dist.get_rank()]
try:
    simulate(snr=snr, slots=4)
except nt.InputError as error:
    if dist.get_rank():
        print(error, simulate(snr=snr, slots=4, alone=True).points[0].throughput["phy"])
dist.barrier()
"""


def test_ranks_with_differing_settings_are_refused_and_one_can_run_alone(tmp_path):
    (tmp_path / "own.py").write_text(OWN_GROUP)
    printed = on_two_ranks(program=[tmp_path / "own.py"])
    assert "snr is ['all=-30'] on rank 0" in printed and printed.endswith(" 4.0\n")
