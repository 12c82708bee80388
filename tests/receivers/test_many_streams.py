"""64-QAM, and more streams than the joint demapper takes."""

import numpy as np
import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import SlotDataset, decode, evaluate, simulate, synthesize
from ncma_torch.experiments.figures import diagnostics
from ncma_torch.experiments.transfer.receiving import add_labelled
from ncma_torch.experiments.transfer.sending import HEADER, SentFile
from support.signals import collision, payloads

EIGHT = ",".join(["64qam"] * 8)
FOUR = nt.Scheme(["16qam"] * 4)
REFUSAL = r"16 streams.*limit is 12.*zf, lmmse, mmse-sic"


@pytest.mark.parametrize(
    ("name", "antennas"), [(EIGHT, 8), (EIGHT, 16), (",".join(["bpsk"] * 13 + ["qpsk"]), 16)]
)
def test_linear_receivers_serve_many_streams(name, antennas, generator):
    scheme, payload, seen = collision(name, 50, 2, generator, antennas=antennas)
    receivers = (
        nt.LinearReceiver(scheme, "zf"),
        nt.LinearReceiver(scheme),
        nt.MmseSicReceiver(scheme),
    )
    for receiver in receivers:
        assert torch.equal(receiver(seen).payload, payload)


def test_sic_serves_many_streams(generator):
    levels = [25, 50, 75, 100]
    scheme, payload, seen = collision(FOUR.name, levels, 2, generator, antennas=1)
    assert torch.equal(nt.SicReceiver(scheme, levels)(seen).payload, payload)


def test_every_stage_counts_48_streams():
    settings = {"antennas": 10, "snr": "all=45", "slots": 12, "packet_bytes": 16}
    for point in simulate(
        scheme=EIGHT, receiver="lmmse,interference-free,limit", **settings
    ).points:
        assert point.throughput == {"mud": 48, "phy": 48, "mac": 48}


def test_two_64qam_users_on_the_waveform_link():
    link = {"link": "waveform", "channel": "multipath", "antennas": 4, "snr": "all=30"}
    (point,) = simulate(scheme="64qam,64qam", receiver="mmse-sic", slots=30, **link).points
    assert min(point.throughput.values()) >= 11.8


def test_64qam_through_the_joint_and_learned_demappers(generator):
    turned = nt.scheme_points(nt.Scheme.named("64qam,bpsk")).flip(0).roll(-2) * 1j
    scheme = nt.Scheme.named("64qam,bpsk", points=turned)
    payload = payloads(scheme, 2, generator, 12)
    air = nt.waveform_link(nt.transmit(payload, scheme), 35, generator=generator, antennas=3)
    seen = nt.find_slots(air.samples, nt.air_layout(16), 2).observation
    for demapper in None, nt.GridDemapper(scheme, 1), nt.SymbolDemapper(scheme):
        assert torch.equal(nt.NcmaReceiver(scheme, demapper, 16)(seen).payload, payload)
    for kind in nt.IterativeReceiver, nt.MmseSicReceiver:
        assert torch.equal(kind(scheme, packet_bytes=16)(seen).payload, payload)


@pytest.mark.parametrize(
    "make",
    [
        nt.NcmaReceiver,
        nt.IterativeReceiver,
        nt.GridDemapper,
        nt.SymbolDemapper,
        nt.Scheme.with_all_equations,
        lambda scheme: nt.joint_llr(torch.ones(1, 1) * 1j, torch.ones(1, 1, 4) * 1j, scheme),
        lambda scheme: simulate(scheme=scheme, receiver="lmmse,exact"),
        lambda scheme: simulate(scheme=scheme, receiver="learned"),
    ],
)
def test_the_joint_demapper_refuses_and_names_the_others(make):
    with pytest.raises(nt.InputError, match=REFUSAL):
        make(FOUR)


def test_an_own_demapper_bridges_among_48_streams(generator):
    equations = [1 << 47, 1 << 47 | 1 << 31, 1 << 31 | 1, 1 << 40 | 1 << 13]
    scheme = nt.Scheme(EIGHT.split(","), equations)
    payload = payloads(scheme, 2, generator)

    class Told(torch.nn.Module):
        def forward(self, observation, scheme):
            return 1 - 2.0 * nt.equation_bits(payload, scheme)

    packets = nt.NcmaReceiver(scheme, Told())(
        nt.ideal_link(payload, scheme, 0, generator=generator)
    )
    assert packets.valid[0].nonzero().flatten().tolist() == [0, 31, 47]
    assert torch.equal(packets.payload[packets.valid], payload[packets.valid])
    assert packets.basis[:, 13].tolist() == [equations[3]] * 2


def test_eight_users_messages_come_through_their_labels(tmp_path):
    scheme = nt.Scheme.named(EIGHT)
    mac, files = nt.MacDecoder(scheme), [tmp_path / user for user in scheme.users]
    assert mac.message_packets == (12, 18, 36, 42, 48, 60, 66, 72)
    for file in files:
        file.write_text(file.name * 300)
    sent = [SentFile(f, scheme, u, mac.message_packets[u], 60) for u, f in enumerate(files)]
    payload = torch.from_numpy(np.hstack([each.payloads(0, 40, 12) for each in sent]))
    packets = nt.phy_bridge(payload, torch.ones(12, 48, dtype=torch.bool), scheme)
    found = {m.user: m.data[HEADER.size + 1 :][:300] for m in add_labelled(mac, packets)}
    assert found == {user: file.read_bytes() for user, file in enumerate(files)}


def test_a_recording_of_16_streams_needs_no_flag(tmp_path, monkeypatch):
    files = [tmp_path / user for user in FOUR.users]
    for file in files:
        file.write_text(file.name * 200)
    settings = {"scheme": FOUR, "antennas": 6, "snr": "all=30", "redundancy": 1}
    made = synthesize(files, tmp_path / "take", **settings)
    drawn = []
    monkeypatch.setattr(diagnostics, "save_figure", lambda figure, _: drawn.append(figure))
    result = decode(made.recording, output=tmp_path / "out", figure=tmp_path / "figure.png")
    assert [file.complete for file in result.files] == [True] * 4
    assert result.config["receiver"] == "mmse-sic"
    assert [label.get_text() for label in drawn[0].axes[2].get_yticklabels()] == [
        f"{user}_I1" for user in "ABCD"
    ]
    (point,) = evaluate(made.recording).points
    assert (point.receiver, point.throughput["phy"]) == ("mmse-sic", 16)
    with pytest.raises(nt.InputError, match=REFUSAL):
        decode(made.recording, receiver="ncma")
    made.truth.unlink()
    assert SlotDataset(made.recording).batch([0]).known.all()
