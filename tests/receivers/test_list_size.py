from dataclasses import replace

import pytest
import torch

import ncma_torch as nt
from ncma_torch.coding.packets import decode_packets
from ncma_torch.coding.streams import xor_streams
from ncma_torch.experiments import evaluate, simulate, synthesize
from ncma_torch.experiments.access import cell
from ncma_torch.experiments.radios import live
from support.signals import payloads

SR = nt.Scheme.named("sr-ncma")


@pytest.mark.parametrize(
    ("name", "size", "code", "deviation"),
    [
        ("sr-ncma", 64, None, 0.82),
        ("dr-ncma", 17, None, 0.88),
        ("ncma-qpsk", 101, None, 0.76),
        ("bpsk", 1500, None, 0.68),
        ("dr-ncma", 30, nt.ConvolutionalCode(rate="3/4"), 0.6),
        ("bpsk,qpsk", 16, nt.ConvolutionalCode((7, 5)), 0.75),
    ],
)
def test_every_kind_of_codeword_gains_under_a_cover(name, size, code, deviation, generator):
    scheme = nt.Scheme.named(name, code=code)
    payload, words = payloads(scheme, 30, generator, size - 4), scheme.codewords()
    equations, bits = torch.tensor(scheme.equations), nt.encode_streams(payload, scheme)
    cover = torch.randint(2, bits.shape, dtype=torch.uint8, generator=generator)
    llr = 1 - 2.0 * xor_streams(bits ^ cover, equations)
    llr += deviation * torch.randn(llr.shape, generator=generator)
    guess, before = decode_packets(llr, words, size, cover)
    found, after = decode_packets(llr, words, size, cover, list_size=16)
    assert (after & ~before).any(0).all() and not (before & ~after).any()
    assert torch.equal(found[after], xor_streams(payload[:, :, None], equations)[:, :, 0][after])
    assert torch.equal(found[~after], guess[~after])
    wanted = (torch.arange(30) % 2 == 0)[:, None].expand_as(after)
    some = decode_packets(llr, words, size, cover, wanted, list_size=16, list_xors=False)[1]
    assert torch.equal(some, wanted & torch.where(equations & equations - 1 == 0, after, before))


def test_every_receiver_gains_with_a_list_for_its_system():
    names = "ncma,exact,sic,mmse-sic,zf,lmmse,iterative,interference-free,tdma"
    settings = {"channel": "multipath", "snr": "all=-1", "slots": 64, "receiver": names}
    points = simulate(systems=[{"list_size": 1}, {"list_size": 32}], **settings).points
    for plain, listed in zip(points[:9], points[9:], strict=True):
        assert listed.packets["phy"] > plain.packets["phy"], listed.system
        assert listed.wrong_packets == 0


def test_revisiting_uses_the_list(generator):
    payload = payloads(SR, 64, generator, 60)
    seen = nt.ideal_link(payload, SR, -2, channel="multipath", generator=generator)
    packets, known = nt.IterativeReceiver(SR)(seen), (torch.arange(4) > 1).expand(64, -1)
    plain, listed = (
        nt.IterativeReceiver(SR, list_size=size).revisit(seen, packets, payload, known)
        for size in (1, 32)
    )
    assert listed.valid.sum() > plain.valid.sum()
    assert torch.equal(listed.payload[listed.valid], payload[listed.valid])


def test_silence_gives_no_packet(generator):
    seen = nt.ideal_link(payloads(SR, 2, generator, 60), SR, 0, generator=generator)
    assert not nt.IterativeReceiver(SR, list_size=256)(replace(seen, h=0 * seen.h)).decoded.any()


def test_recordings_gain(tmp_path, ncma):
    synthesize([], tmp_path / "weak", slots=40, snr="all=1", channel="multipath")
    plain, listed = (evaluate(tmp_path / "weak", list_size=size).points[0] for size in (1, 32))
    assert listed.packets["phy"] > plain.packets["phy"] and listed.wrong_packets == 0
    for command in "decode", "evaluate":
        (point,) = ncma(command, tmp_path / "weak", "--list-size", 32, "--json").json()["points"]
        assert point["packets"]["phy"] == listed.packets["phy"]


def test_live_decoding_and_access_take_it(tmp_path, ncma, monkeypatch):
    sizes, counter = [], live.Counter
    monkeypatch.setattr(
        live, "Counter", lambda s, e: sizes.append(s.receiver.list_size) or counter(s, e)
    )
    flags = "--seconds", 0.05, "--radio", "simulated", "--live", "--list-size", 4
    assert (ncma("capture", tmp_path / "take", *flags).status, sizes) == (0, [4])
    monkeypatch.setattr(cell, "simulate", lambda **k: sizes.append(k["list_size"]) or simulate(**k))
    done = ncma("access", "--snr", 9, "--trials", 1, "--slots", 100, "--list-size", 8, "--json")
    assert done.json()["config"]["list_size"] == 8 and set(sizes[1:]) == {8}


def test_an_own_receiver_keeps_its_list_size():
    mine, settings = nt.NcmaReceiver(SR, list_size=8), {"snr": "all=-1", "slots": 32}
    expected = simulate(list_size=8, **settings).points[0].packets
    for more in {"receiver": mine}, {"receiver": nt.JointDemapper(), "list_size": 8}:
        assert simulate(**more, **settings).points[0].packets == expected
    for more in {"list_size": 1}, {"list_size": 32}, {"systems": [{"list_size": 2}]}:
        with pytest.raises(nt.InputError, match="made with list_size=8"):
            simulate(receiver=mine, **more, **settings)
    assert mine.list_size == 8


def test_refusals(refusal, take, tmp_path):
    class Own(nt.ConvolutionalCode):
        def decode(self, llr):
            return super().decode(llr)

    with pytest.raises(nt.InputError, match="Own has no list decoder"):
        simulate(scheme=nt.Scheme.named("sr-ncma", code=Own()), list_size=2)
    for size in 0, 257, 2.5, True:
        with pytest.raises(nt.InputError, match="list_size must be a whole number from 1 to 256"):
            nt.MmseSicReceiver(SR, list_size=size)
    assert "256" in refusal("simulate", "--list-size", 257)
    assert "no list decoder" in refusal("decode", take, "--phy", "wifi", "--list-size", 2)
    flags = "--seconds", 1, "--radio", "simulated", "--list-size", 2
    assert "--live" in refusal("capture", tmp_path / "take", *flags)
