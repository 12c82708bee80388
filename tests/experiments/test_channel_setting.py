"""The setting ``channel`` with changes, in every job."""

import numpy as np
import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import evaluate, load_channel, simulate, simulate_access, synthesize
from ncma_torch.train import train

TEXT = "tdl-c,delay_spread_ns=300,doppler_hz=0/400/2000"
SMALL = {"slots": 30, "snr": 0, "packet_bytes": 16}


def counted(result):
    return [(point.packets, point.ber) for point in result.points]


@pytest.mark.filterwarnings("ignore:.*has no effect")
@pytest.mark.parametrize("link", ["ideal", "waveform"])
def test_every_spelling_is_one_channel_and_its_result_runs_again(link, ncma, tmp_path):
    first = simulate(channel=TEXT, link=link, output=tmp_path / "a", **SMALL)
    assert counted(first) != counted(simulate(channel="tdl-c", link=link, **SMALL))
    (tmp_path / "c.yaml").write_text(
        "channel: {name: tdl-c, delay_spread_ns: 3e2, doppler_hz: [0, 400, 2000]}"
    )
    given = nt.Fading("tdl-c", delay_spread_ns=300, doppler_hz=np.array([0, 400, 2000]))
    from_object = simulate(channel=given, link=link, **SMALL)
    assert from_object.config["channel"] == TEXT
    for again in (
        from_object,
        simulate(tmp_path / "c.yaml", link=link, **SMALL),
        simulate(**first.config),
        simulate(channel=TEXT, link=link, output=tmp_path / "a", **SMALL),
    ):
        assert counted(again) == counted(first)
    flags = "--link", link, "--slots", 30, "--snr", "all=0", "--packet-bytes", 16, "--json"
    point = ncma("simulate", "--channel", TEXT, *flags).json()["points"][0]
    assert point["packets"] == first.points[0].packets


def test_a_job_gives_a_named_channel_its_rate(ncma):
    fast = "tdl-c,delay_spread_ns=75,doppler_hz=0/1600/8000"
    assert counted(simulate(channel=fast, sample_rate=20e6, **SMALL)) == counted(
        simulate(channel=TEXT, **SMALL)
    )
    assert load_channel(fast, 20e6).sample_rate == 20e6
    flags = "simulate", "--slots", 1, "--snr", "all=0", "--sample-rate", 2e7, "--channel"
    assert "sample_rate" not in ncma(*flags, fast).err
    assert "sample_rate" in ncma(*flags, "multipath,doppler_hz=0").err
    assert ncma(*flags, "tdl-a,sample_rate=1e6").err.count("keeps its own sample rate") == 1


def test_recordings_training_and_access_take_it(tmp_path):
    slow = "tdl-d,doppler_hz=10"
    take = synthesize([], tmp_path / "take", slots=6, snr="all=20", channel=slow)
    assert evaluate(take.recording).points[0].throughput["phy"] == 4
    train("quick", channel=TEXT, steps=1, validation_batches=1, output=tmp_path / "run")
    assert any(TEXT.encode() in file.read_bytes() for file in (tmp_path / "run").glob("*.*"))
    cell = {"snr": [20, 20], "trials": 20, "slots": 100, "modulations": "thresholds"}
    assert simulate_access(channel=slow, **cell).config["channel"] == slow


def test_bad_channels_are_one_message(refusal, tmp_path):
    tones = torch.linspace(-2.5e6, 2.5e6, 9).numpy()
    np.savez(tmp_path / "room.npz", h=np.ones((3, 2, 9)), frequency_hz=tones, location=[0, 1, 2])
    for channel, words in (
        ("tdl-c,doppler_hz=1/2", "2 values, but there are 3"),
        ("tdl-c,dopler_hz=1", "doppler_hz"),
        ("tdlc,doppler_hz=1", "'tdlc'"),
        (f"{tmp_path}/room.npz,doppler_hz=1", "takes no changes"),
    ):
        assert words in refusal("simulate", "--channel", channel)
    assert "one doppler_hz for all" in refusal("access", "--channel", TEXT)
    assert "spacing must be at least 48" in refusal(
        "access", "--channel", "tdl-c,delay_spread_ns=1000"
    )
