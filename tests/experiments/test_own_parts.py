"""Objects wherever a name goes."""

import copy
import json

import numpy as np
import pytest
import torch
from torch import nn

import ncma_torch as nt
from ncma_torch.experiments import (
    decode,
    evaluate,
    load_demapper,
    load_layout,
    simulate,
)
from ncma_torch.experiments.sources import simulated
from ncma_torch.train import train
from support.codes import Repetition
from support.own_parts import Clipped, Counted, Mixing

SR = nt.Scheme.named("sr-ncma")
SMALL = {"snr": "all=1", "slots": 24}
BRIEF = {"steps": 2, "batch": 2, "validation_batches": 1}


def packets(result):
    return [point.packets for point in result.points]


def test_objects_count_as_their_names_do():
    own = {
        "paper": nt.NcmaReceiver(SR),
        "exact": nt.JointDemapper("exact"),
        "loop": nt.IterativeReceiver(SR),
        "named": "mmse-sic",
    }
    harsh = nt.Impairments.named("harsh")
    mine = simulate(
        scheme=SR,
        receiver=own,
        link="waveform",
        channel=nt.Fading("multipath"),
        impairments=harsh,
        **SMALL,
    )
    named = simulate(
        receiver="ncma,exact,iterative,mmse-sic",
        link="waveform",
        channel="multipath",
        impairments="harsh",
        **SMALL,
    )
    assert packets(mine) == packets(named) and [p.system for p in mine.points] == list(own)
    assert [p.receiver for p in mine.points][::3] == ["NcmaReceiver", "mmse-sic"]
    assert nt.Impairments.named(mine.config["impairments"]) == harsh
    assert "name='multipath'" in mine.config["channel"] and mine.config["scheme"] == "sr-ncma"
    assert [line.get_label() for line in mine.plot().axes[0].lines] == list(own)


def test_slots_are_drawn_and_estimated_once_for_all_receivers(monkeypatch):
    channel, searches = Counted(), []
    monkeypatch.setattr(simulated, "find_slots", lambda *a: searches.append(1) or nt.find_slots(*a))
    systems = [{"receiver": ["ncma", "perfect", Clipped()]}, {"receiver": "iterative", "rounds": 1}]
    result = simulate(systems=systems, link="waveform", channel=channel, batch=12, **SMALL)
    assert (len(result.points), channel.calls, len(searches)) == (4, 2, 2)


def test_a_receiver_counts_the_same_alone_as_among_others_that_stop_sooner():
    class Spoiler(nn.Module):
        def forward(self, observation, scheme):
            observation.y.zero_()
            return nt.JointDemapper()(observation, scheme)

    settings = {"snr": "all=0", "errors": 150, "batch": 20}
    together = simulate(receiver=[Spoiler(), "sic", "ncma"], **settings).points
    assert together[0].slots < together[2].slots
    assert together[2].packets == simulate(**settings).points[0].packets


def test_no_job_changes_an_object(take, tmp_path):
    model = Mixing(SR)
    receiver, before = nt.NcmaReceiver(SR, model), copy.deepcopy(model.state_dict())
    simulate(receiver=receiver, **SMALL)
    evaluate(take.recording, receiver=model)
    decode(take.recording, receiver=receiver)
    done = train(model=model, output=tmp_path, channel=nt.Fading("rayleigh"), **BRIEF)
    assert model.training and model.layers[0].training and not receiver.skip_resolved
    torch.testing.assert_close(model.state_dict(), before)
    assert not torch.equal(done.demapper.layers[0].weight, model.layers[0].weight)
    loaded = load_demapper(SR, done.weights, model)
    torch.testing.assert_close(loaded.state_dict(), done.demapper.state_dict())


def test_training_leaves_no_gradient_in_a_schemes_points(tmp_path):
    points = nt.Constellation(SR)
    train(model=Mixing(SR), scheme=SR.replace(points=points), output=tmp_path, **BRIEF)
    assert points.rails.grad is None


def test_recordings_take_receivers_a_scheme_and_a_layout(take, tmp_path):
    own = {
        "paper": "ncma",
        "loop": nt.IterativeReceiver(SR, demapper=Mixing(SR)),
        "mine": Clipped(),
    }
    for job in evaluate, decode:
        result = job(take.recording, receiver=own, scheme=SR, layout=nt.air_layout())
        assert [(p.system, p.throughput["phy"]) for p in result.points] == [(n, 4) for n in own]
        assert "FrameLayout" in result.config["layout"] and json.dumps(result.config)
    files = decode(
        take.recording, receiver=own["loop"], output=tmp_path, figure=tmp_path / "f"
    ).files
    assert [file.user for file in files] == list("ABC") and (tmp_path / "f.png").exists()
    with pytest.raises(nt.InputError, match="from one receiver"):
        decode(take.recording, receiver=own, output=tmp_path / "other")


def test_a_layout_as_an_object_on_a_real_capture(real_data):
    layout = load_layout("renew-two-users")
    named = evaluate(real_data / "collision", layout="renew-two-users")
    scheme = nt.Scheme.named(named.points[0].scheme)
    assert packets(evaluate(real_data / "collision", scheme=scheme, layout=layout)) == packets(
        named
    )


class Flat(nn.Module):
    def forward(self, slots, antennas, users, frequencies, generator):
        return torch.ones(slots, users, antennas, 1, dtype=torch.complex64)


class Short(nn.Module):
    def forward(self, observation, scheme):
        return nt.JointDemapper()(observation, scheme)[:, :4]


class Silent(nt.Receiver):
    def receive(self, observation):
        return observation.y


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"channel": Flat()},
            r"Flat.*\[24, 2, 3.*\[24, 3, 2, 1\]|Flat.*\[24, 3, 2, 1\].*\[24, 2, 3",
        ),
        ({"receiver": Short()}, r"Short.*\[24, 4, 22, 48\]"),
        ({"receiver": Silent(SR)}, "Silent.*Packets.*complex64"),
        ({"receiver": {"x": nt.NcmaReceiver(nt.Scheme.named("dr-ncma"))}}, "'x'.*dr-ncma.*sr-ncma"),
        ({"receiver": nt.SicReceiver(SR, packet_bytes=32)}, "SicReceiver.*packet_bytes 32.*64"),
        ({"receiver": nt.NcmaReceiver(SR.replace(code=Repetition()))}, "NcmaReceiver.*Repetition"),
        ({"receiver": Clipped}, r"class Clipped; give an object"),
        ({"receiver": [Clipped(1), Clipped(2)]}, "a dict to name them"),
        ({"channel": lambda *_: 1}, "channel.*Module.*function"),
    ],
)
def test_a_part_that_does_not_fit_is_named(settings, message):
    with pytest.raises(nt.InputError, match=message):
        simulate(**settings, **SMALL)


def test_numpy_and_torch_numbers_are_numbers(take):
    plain = simulate(snr=3, slots=8, seed=1, antennas=3)
    for kind in np.int64, torch.tensor:
        result = simulate(snr=kind(3), slots=kind(8), seed=kind(1), antennas=kind(3))
        assert (packets(result), result.config) == (packets(plain), plain.config)
    assert simulate(snr=[np.float32(1), torch.tensor(2.0), 3], slots=1).points[0].snr_db == [
        1,
        2,
        3,
    ]
    (point,) = evaluate(take.recording, snr=np.array([20.0]), pick=torch.tensor([1])).points
    assert (point.snr_db[0], point.channels) == (20, [1])
