"""Own codes, points and equations in every job."""

import pytest

import ncma_torch as nt
from ncma_torch.experiments import (
    decode,
    evaluate,
    simulate,
    synthesize,
)
from support.codes import Repetition

SR = nt.Scheme.named("sr-ncma")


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
