"""Objects wherever a name goes."""

import collections
import copy
import json
import logging
import random
import subprocess
import sys
import types

import numpy as np
import pytest
import torch
from torch import nn

import ncma_torch as nt
from ncma_torch.experiments import (
    Result,
    decode,
    evaluate,
    load_demapper,
    load_layout,
    save_demapper,
    simulate,
    synthesize,
)
from ncma_torch.experiments.settings.parts import describe_part
from ncma_torch.experiments.sources import simulated
from ncma_torch.train import train
from support.codes import Repetition

SR = nt.Scheme.named("sr-ncma")
SMALL = {"snr": "all=1", "slots": 24}
BRIEF = {"steps": 2, "batch": 2, "validation_batches": 1}


class Clipped(nn.Module):
    def __init__(self, limit=4.0):
        super().__init__()
        self.limit = limit

    def forward(self, observation, scheme):
        return nt.JointDemapper()(observation, scheme).clamp(-self.limit, self.limit)


class Mixing(nn.Module):
    """For 11 equations, with state that training mode would change."""

    def __init__(self, scheme, depth=1):
        super().__init__()
        self.depth = depth
        self.layers = nn.Sequential(*(nn.BatchNorm2d(len(scheme.equations)) for _ in range(depth)))

    def forward(self, observation, scheme):
        return self.layers(nt.JointDemapper()(observation, scheme))


class Counted(nn.Module):
    calls = 0

    def forward(self, *arguments):
        self.calls += 1
        return nt.Fading("rayleigh")(*arguments)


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


def test_a_sweep_resumes_only_with_the_objects_that_made_it(tmp_path):
    def sweep(**settings):
        return simulate(output=tmp_path / "r", **{"receiver": {"mine": model}} | SMALL | settings)

    model = Mixing(SR)
    first = sweep()
    assert "Mixing(depth=1" in first.config["receiver"]["mine"]
    assert sweep(receiver={"mine": Mixing(SR)}) == first == Result.load(tmp_path / "r")
    for other in (
        {"receiver": {"mine": Clipped()}},
        {"channel": nt.Fading()},
        {"points": nt.Constellation(SR)},
    ):
        with pytest.raises(nt.InputError, match=f"not this sweep: its {next(iter(other))}"):
            sweep(**other)
    model.layers[0].bias.data[3] = 1e-3
    with pytest.raises(nt.InputError, match="not this sweep"):
        sweep()
    with pytest.raises(nt.InputError, match="only describes an object"):
        simulate(**first.config)


def test_an_object_that_running_changes_still_resumes(tmp_path):
    channel = Counted()
    results = [
        simulate(channel=c, output=tmp_path / "r", **SMALL) for c in (channel, channel, Counted())
    ]
    assert channel.calls == 1 and results[0] == results[1] == results[2]


def test_a_description_sees_settings_code_closures_and_globals():
    def made(body, scale=1, limit=4):
        space = {"nn": nn, "SCALE": scale, "__name__": "mine"}
        exec(f"class M(nn.Module):\n def forward(self, x): return {body}", space)
        part = space["M"]()
        part.clip = lambda x: x.clamp(max=limit)
        return describe_part(part)

    variants = [made("x * SCALE"), made("x + SCALE"), made("x * SCALE", 2), made("x * SCALE", 1, 5)]
    assert len(set(variants)) == 4 and made("x * SCALE") == variants[0]
    assert describe_part(Clipped(1)) != describe_part(Clipped(2))


def described_with(body, **names):
    space = {"nn": nn, "__name__": "mine"} | names
    exec(f"class M(nn.Module):\n def forward(self, x): return {body}", space)
    return describe_part(space["M"]())


def test_a_description_leaves_out_what_the_part_does_not_depend_on():
    assert described_with("x.h", h=1) == described_with("x.h", h=2) == described_with("x.h")
    before = described_with("log.debug(x)", log=logging.getLogger("mine"))
    logging.getLogger("mine.later").debug("nothing")
    assert described_with("log.debug(x)", log=logging.getLogger("mine")) == before


def test_a_description_follows_names_into_a_users_modules():
    def made(source):
        helpers = types.ModuleType("helpers")
        exec(source, vars(helpers))
        return described_with("helpers.clip(x)", helpers=helpers)

    source = "LIMIT = 4\ndef clip(x): return x.clamp(max=LIMIT)\nunused = 1"
    assert made(source) == made(source.replace("1", "2"))
    assert (
        len({made(source), made(source.replace("4", "5")), made(source.replace("max", "min"))}) == 3
    )


@pytest.mark.parametrize(
    "make",
    [
        slice,
        lambda n: collections.deque([n]),
        lambda n: bytearray([n]),
        random.Random,
        np.random.RandomState,
        lambda n: [*(pair := [torch.zeros(1), torch.ones(1)]), pair[n]],
    ],
)
def test_a_description_sees_values_that_have_no_attributes(make):
    first, same, other = (described_with("value", value=make(n)) for n in (0, 0, 1))
    assert first == same != other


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


@pytest.mark.parametrize("link", ["ideal", "waveform"])
@pytest.mark.parametrize("name", ["sr-ncma", "dr-ncma"])
def test_an_own_code_runs_on_both_links(link, name):
    scheme = nt.Scheme.named(name, code=Repetition())
    settings = {
        "link": link,
        "slots": 16,
        "receiver": "ncma,sic,mmse-sic,tdma,perfect",
        "antennas": 4,
    }
    result = simulate(scheme=scheme, snr="all=25", **settings)
    assert (
        result.points[0].throughput["phy"] == 4 and "Repetition(times=3)" in result.config["scheme"]
    )
    assert all(p.wrong_packets == 0 < p.packets["phy"] for p in result.points)
    weak, strong = (simulate(scheme=s, snr="all=-3", **settings).points[0] for s in (scheme, name))
    assert weak.packets["phy"] < strong.packets["phy"] / 2


def test_an_own_code_through_a_recording(tmp_path):
    scheme = nt.Scheme.named("sr-ncma", code=Repetition())
    made = synthesize([], tmp_path / "r", scheme=scheme, slots=6, snr="all=25", antennas=4)
    for job in evaluate, decode:
        assert job(made.recording, scheme=scheme).points[0].packets["phy"] == 24


@pytest.mark.parametrize("link", ["ideal", "waveform"])
def test_points_reach_the_transmitter_and_every_receiver(link):
    points = -nt.scheme_points(SR).conj()
    settings = {"link": link, "snr": "all=20", "slots": 8, "antennas": 4}
    result = simulate(points=points, receiver="ncma,exact,mmse-sic,iterative,perfect", **settings)
    assert [p.throughput["phy"] for p in result.points] == [4] * 5
    with pytest.raises(nt.InputError, match=r"NcmaReceiver.*other points"):
        simulate(points=points, receiver=nt.NcmaReceiver(SR), **settings)
    wrong = nt.JointDemapper(points=nt.scheme_points(SR))
    assert simulate(points=points, receiver=wrong, **settings).points[0].packets["phy"] <= 8


def test_a_scheme_keeps_its_equations():
    (point,) = simulate(scheme=nt.Scheme(["bpsk", "bpsk"], [1, 3]), snr="all=20", slots=8).points
    assert list(point.equations) == ["A", "A^B"] and point.packets == {
        "mud": 8,
        "phy": 16,
        "mac": 8,
    }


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


SCRIPT = """
import torch, ncma_torch as nt
from ncma_torch.experiments import save_demapper

class Scaled(torch.nn.Module):
    def __init__(self, size=1):
        super().__init__()
        self.size, self.scale = size, torch.nn.Parameter(torch.zeros(size))

    def forward(self, observation, scheme):
        return self.scale.sum() * nt.JointDemapper()(observation, scheme)

if __name__ == "__main__":
    model = Scaled(3)
    model.scale.data += 1
    print(save_demapper(model, "sr-ncma", "mine.safetensors"))
"""


def test_a_model_from_a_script_loads_in_the_commands(tmp_path, ncma, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own_script.py").write_text(SCRIPT)
    name = subprocess.check_output(
        [sys.executable, "-W", "error::UserWarning", "own_script.py"], text=True
    ).strip()
    flags = "--weights=mine.safetensors", f"--model={name}", "--snr=all=20", "--slots=4", "--json"
    done = ncma("simulate", "--receiver=learned,untrained", *flags)
    assert name == "own_script:Scaled"
    assert [p["throughput"]["phy"] for p in json.loads(done.out)["points"]] == [4, 0]


def test_saving_keeps_settings_and_warns_where_it_cannot(tmp_path):
    grid = nt.GridDemapper(SR, rounds=1, width=4, seed=2)
    assert save_demapper(grid, SR, tmp_path / "grid") == "grid"
    torch.testing.assert_close(load_demapper(SR, tmp_path / "grid").state_dict(), grid.state_dict())
    with pytest.raises(nt.InputError, match="exists"):
        save_demapper(grid, SR, tmp_path / "grid")
    model = Mixing(SR, 2)
    del model.depth
    with pytest.warns(UserWarning, match="give settings="):
        save_demapper(model, SR, tmp_path / "deep")
    assert len(load_demapper(SR, tmp_path / "deep", model).layers) == 2
