import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import decode, evaluate, simulate, synthesize
from ncma_torch.kernels import native
from ncma_torch.modulation.feedback import mean_symbols
from ncma_torch.ofdm.refinement import estimate_again
from support.signals import collision, payloads

SR = nt.Scheme.named("sr-ncma")


@pytest.mark.parametrize(
    ("name", "snr"),
    [("sr-ncma", -1), ("ncma-bpsk", -2), ("dr-ncma", 0), ("ncma-qpsk", 1), ("bpsk,16qam", 5)],
)
def test_it_never_delivers_less_and_never_a_wrong_packet(name, snr, generator):
    scheme, payload, seen = collision(name, snr, 200, generator)
    once, again = nt.NcmaReceiver(scheme)(seen), nt.IterativeReceiver(scheme)(seen)
    assert (again.valid >= once.valid).all() and again.valid.sum() > 1.03 * once.valid.sum()
    assert torch.equal(again.payload, payload * again.valid[..., None])
    assert torch.equal(nt.IterativeReceiver(scheme, rounds=0)(seen).valid, once.valid)
    assert nt.IterativeReceiver(scheme)(seen[:0]).valid.shape == (0, len(scheme.streams))


def test_all_equations_take_part_and_only_open_slots_go_round(generator):
    *_, seen = collision("sr-ncma", 0, 100, generator)
    receiver, calls = nt.IterativeReceiver(SR), []
    receiver.demapper.register_forward_hook(lambda _, __, llr: calls.append(tuple(llr.shape[:2])))
    receiver(seen)
    unresolved = int((~nt.NcmaReceiver(SR)(seen).valid.all(1)).sum())
    assert calls[:2] == [(100, 11), (unresolved, 15)] and calls[-1][0] < unresolved / 2
    calls.clear()
    receiver(collision("sr-ncma", 20, 10, generator)[2])
    assert calls == [(10, 11)]


def test_estimating_again_from_known_symbols_comes_closer(generator):
    payload = payloads(SR, 50, generator)
    samples = nt.waveform_link(
        nt.transmit(payload, SR), 3, generator=generator, impairments="linewidth_hz=200"
    )
    seen = nt.find_slots(samples.samples, nt.air_layout(), 3).observation
    bits = nt.encode_streams(payload, SR)
    x, variance = mean_symbols(1e30 * (1 - 2.0 * bits), SR)
    torch.testing.assert_close(x.flatten(2), nt.modulate(bits.flatten(2), SR))
    before, after = (
        (o.y - (o.h * x.movedim(1, -1)[..., None, :]).sum(-1)).abs().square().mean() - 1
        for o in (seen, estimate_again(seen, x, variance))
    )
    assert after < before / 3


def test_from_raw_iq():
    settings = {
        "link": "waveform",
        "channel": "multipath",
        "impairments": "frequency_offset_hz=500,delay_samples=3",
    }
    (point,) = simulate(receiver="iterative", snr="all=2", slots=1000, **settings).points
    assert point.throughput["phy"] >= 3.3 and point.wrong_packets == 0


def test_old_slots_add_messages():
    settings = {"receiver": "iterative", "snr": "all=-1.5", "slots": 1000}
    plain, revisited = (simulate(window=window, **settings).points[0] for window in (0, 256))
    assert plain.packets["phy"] == revisited.packets["phy"]
    assert 1.02 * plain.packets["mac"] < revisited.packets["mac"]


def test_joint_solving_adds_messages():
    settings = {"snr": "all=8", "antennas": 1, "message_packets": "2,3,5", "slots": 2000}
    stepwise, joint = (
        simulate(bridging=kind, **settings).points[0] for kind in ("stepwise", "joint")
    )
    assert stepwise.packets["mac"] < joint.packets["mac"]


def test_old_slots_complete_files(tmp_path):
    files = [tmp_path / name for name in "abc"]
    for path, size in zip(files, (20_000, 20_000, 40_000), strict=True):
        path.write_bytes(bytes(range(250)) * (size // 250))
    made = synthesize(
        files, tmp_path / "r", snr="all=-1.5", redundancy=1.5, message_packets="4,4,8"
    )
    plain, revisited = (
        decode(made.recording, receiver="iterative", window=window, output=tmp_path / str(window))
        for window in (0, 256)
    )
    assert sum(f.messages for f in revisited.files) > sum(f.messages for f in plain.files)
    for file, path in zip(revisited.files, files, strict=True):
        expected = bytearray(path.read_bytes())
        for start, stop in file.missing:
            expected[start:stop] = bytes(stop - start)
        with open(file.path, "rb") as received:
            assert file.size is None or expected.startswith(received.read())


def test_the_real_collision(real_data):
    settings = {"layout": "renew-two-users", "receiver": "ncma,iterative"}
    for more in {"antennas": 1}, {"antennas": 2, "snr": 2, "pick": "0,1,2,3,4"}:
        once, again = evaluate(real_data / "collision", **settings, **more).totals
        assert again.packets["phy"] > once.packets["phy"] and again.wrong_packets == 0


def test_giving_up_on_stalled_slots_spares_rounds_and_loses_nothing(generator, monkeypatch):
    scheme = nt.Scheme.named("sr-ncma", code=nt.LdpcCode())
    seen = nt.ideal_link(payloads(scheme, 40, generator), scheme, -2, generator=generator)

    def run():
        receiver, slots = nt.IterativeReceiver(scheme), []
        receiver.demapper.register_forward_hook(lambda _, __, llr: slots.append(len(llr)))
        return receiver(seen).valid, sum(slots[2:])

    valid, late = run()
    monkeypatch.setattr("ncma_torch.receivers.open_slots._PROGRESS", -1)
    all_valid, all_late = run()
    assert valid.equal(all_valid) and 0 < late < 0.8 * all_late


@pytest.mark.slow
def test_the_ldpc_shortcuts_lose_little_where_rounds_gain_slowly(monkeypatch):
    def throughput():
        link = {"antennas": 1, "channel": "multipath", "snr": "all=15", "slots": 1000}
        result = simulate(scheme="qpsk,16qam", code="ldpc,rate=3/4", receiver="iterative", **link)
        return result.points[0].throughput["phy"]

    quick = throughput()
    monkeypatch.setattr("ncma_torch.receivers.open_slots._PROGRESS", -1)
    monkeypatch.setattr("ncma_torch.kernels.ldpc.cpu._placed", lambda *_: native.needs(False))
    assert quick >= throughput() - 0.01 > 2  # On floats, and without giving up.
