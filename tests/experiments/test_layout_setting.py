"""`layout` in every job, and in what they store."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
import yaml

import ncma_torch as nt
from ncma_torch.experiments import (
    Result,
    SlotDataset,
    capture,
    decode,
    evaluate,
    load_layout,
    simulate,
    simulate_access,
    synthesize,
)
from ncma_torch.experiments.access.config import AccessConfig
from ncma_torch.experiments.radios.beacon import Beacon, find_beacon
from ncma_torch.experiments.settings.locations import shipped
from ncma_torch.ofdm.frame import modulate_frame
from ncma_torch.train import train
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.data import SlotData

WIDE = "air,fft_size=256,prefix=32,carriers=208"
GRID = {"fft_size": 256, "prefix": 32, "carriers": 208}
SR = nt.Scheme.named("sr-ncma")


class Spy(torch.nn.Module):
    seen = None

    def forward(self, observation, scheme):
        Spy.seen.append(observation)
        return nt.JointDemapper()(observation, scheme)


@pytest.fixture
def spied():
    Spy.seen = []
    return Spy.seen


def fields(made):
    return json.loads(made.recording.read_text())["global"]


def test_all_spellings_are_one_layout_which_a_result_can_run_again():
    def run(layout):
        return simulate(layout=layout, link="waveform", snr=1, slots=12, packet_bytes=100)

    results = [run(each) for each in (WIDE, WIDE[4:], GRID, nt.air_layout(**GRID))]
    assert len({json.dumps(result.points[0].packets) for result in results}) == 1
    assert results[0].points[0].packets != run("air").points[0].packets
    assert results[-1].config["layout"] == WIDE
    assert simulate(**results[-1].config).points[0].packets == results[0].points[0].packets


def test_synthesize_train_and_evaluate_need_no_flag_after_the_first(ncma, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    link = "--sample-rate", "20e6", "--impairments", "harsh", "--snr", "all=4", "--slots", 24
    assert ncma("synthesize", "--layout", WIDE, *link, "-o", "take").status == 0
    brief = "--steps", 3, "--batch", 4, "--validation-batches", 1, "--validation-share", 0.3
    assert ncma("train", "--recordings", "take.sigmf-meta", *brief, "-o", "run").status == 0
    done = ncma("evaluate", "take", "--receiver", "exact,learned", "--weights", "run", "--json")
    exact, learned = done.json()["points"]
    assert "pilots" not in done.err and exact["throughput"]["phy"] > 2
    assert (
        exact["equations"]["A"]["uncoded"]["errors"]
        != learned["equations"]["A"]["uncoded"]["errors"]
    )


@pytest.mark.parametrize(
    ("settings", "version", "stored"),
    [
        ({}, 1, None),
        ({"layout": nt.air_layout(users=3)}, 1, None),
        ({"layout": WIDE, "code": "ldpc"}, 3, WIDE),
        ({"scheme": "bpsk,bpsk,bpsk,bpsk,bpsk", "antennas": 4}, 3, "air,users=5"),
    ],
)
def test_a_recording_stores_its_layout(settings, version, stored, tmp_path):
    made = synthesize([], tmp_path / "take", slots=3, snr=20, **settings)
    assert (fields(made)["ncma:air_version"], fields(made).get("ncma:layout")) == (version, stored)
    (point,) = evaluate(made.recording).points
    assert (point.per.errors, point.slots) == (0, 3)


def test_simulated_slots_take_the_recordings_grid_unless_they_name_one(tmp_path):
    take = synthesize([], tmp_path / "take", slots=20, layout=WIDE, sample_rate=20e6).recording
    kinds = [{}, {"layout": "air,fft_size=128", "sample_rate": 10e6}]
    sources = SlotData(TrainingConfig(recordings=take, simulation=kinds)).training.sources
    grids = [(each.link.layout.fft_size, each.link.settings.sample_rate) for each in sources[:2]]
    assert grids == [(256, 20e6), (128, 10e6)]


def test_a_layout_of_ones_own_is_stored_whole(tmp_path):
    own = load_layout("renew-two-users")
    own = replace(own, pilots=(((1j, 0, 0.5 - 1j, 0),), ((0, 1, 0, -1),)), gap=5)
    made = synthesize([], tmp_path / "own", slots=3, snr=20, layout=own, scheme="bpsk,qpsk")
    assert SlotDataset(made.recording).layout == replace(own, data_symbols=22)
    assert decode(made.recording, layout=own).points[0].packets["phy"] == 9
    named = synthesize([], tmp_path / "named", slots=1, layout="renew-two-users")
    assert fields(named)["ncma:scheme"] == "split-qpsk,split-qpsk"


def test_a_flag_or_metadata_that_cannot_be_right_is_refused(refusal, tmp_path):
    made = synthesize([], tmp_path / "take", slots=2, layout=WIDE)
    assert f"which has {WIDE}" in refusal("decode", made.recording, "--layout", "air")
    assert decode(made.recording, layout=GRID).points[0].slots == 2
    metadata = json.loads(made.recording.read_text())
    for value, cause in (None, "air format 3"), ("../secret.yaml", "no such layout"), (7, "got 7"):
        metadata["global"]["ncma:layout"] = value
        made.recording.write_text(json.dumps(metadata))
        assert cause in refusal("decode", made.recording)


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("air,fftsize=128", "did you mean 'fft_size'"),
        ("air,prefix=long", "prefix must be a whole number"),
        ("air,carriers=64", "only 63 bins"),
        ("air,users=2", "pilots for 2"),
        ("air-v1,prefix=8", "only air takes changes"),
    ],
)
def test_a_command_names_what_is_wrong_with_a_layout(layout, cause, refusal):
    assert cause in refusal("simulate", "--link", "waveform", "--layout", layout)


@pytest.fixture(scope="module")
def uncoded(tmp_path_factory):
    """Frames of 17 symbols of 194 data subcarriers, which hold three packets of each stream."""
    generator, path = torch.Generator().manual_seed(2), tmp_path_factory.mktemp("u") / "u.npy"
    layout = replace(nt.air_layout(**GRID, pilots=14), data_symbols=17)
    bits = torch.randint(2, (4, 4, 17 * 194), dtype=torch.uint8, generator=generator)
    sent = modulate_frame(nt.modulate(bits, SR).unflatten(-1, (17, 194)), layout)
    link = {"channel": "multipath", "gap": 400, "layout": layout, "generator": generator}
    samples = nt.waveform_link(sent, 1.5, **link).samples.transpose(0, 1).flatten(1)
    np.save(path, torch.nn.functional.pad(samples, (0, 300)).numpy())
    by_user = bits.view(4, 4, 17, 194)[:, [[0, 0], [1, 1], [2, 3]]].movedim(2, -1)
    np.save(path.with_suffix(".bits.npy"), by_user.numpy())
    return path, layout


def test_evaluate_train_and_the_dataset_see_the_same_frames(uncoded, spied, tmp_path):
    path, layout = uncoded
    (point,) = evaluate(path, layout=layout, receiver=Spy()).points
    (seen,) = spied
    frames = SlotDataset(path, layout=layout).batch(range(4)).observation
    assert seen.pilots.layout == layout and seen.y.shape == (4, 17, 194, 2)
    torch.testing.assert_close(seen.y, frames.y, atol=0.02, rtol=0)
    torch.testing.assert_close(seen.pilots.tones, frames.pilots.tones, atol=0.02, rtol=0)
    assert point.slots == 12 and point.wrong_packets == 0
    delivered = 480 * point.packets["phy"] / (4 * layout.length)
    assert point.spectral_efficiency["phy"] == pytest.approx(delivered)
    brief = {"steps": 2, "batch": 4, "validation_batches": 2, "receiver": "learned-iterative"}
    with pytest.warns(UserWarning, match="too few to hold"):
        done = train(
            output=tmp_path, recordings=path, layout=layout, validation_share=0.01, **brief
        )
    assert done.history[-1]["analytic"]["mutual_information"] > 0.2


def test_every_receiver_decodes_every_packet_of_a_frame(uncoded):
    path, layout = uncoded
    names = "lmmse", "mmse-sic", "ncma", "iterative"
    points = evaluate(path, layout=layout, receiver=names).points
    linear, cancelling, once, again = (point.packets["phy"] for point in points)
    assert linear < cancelling and 24 < once < again
    loud = evaluate(path, layout=layout, receiver="ncma", list_size=8).points[0].packets["phy"]
    assert loud > once


def test_a_simulated_cell_of_five_users_on_a_wide_grid(tmp_path):
    cell = {"scheme": ",".join(["bpsk"] * 5), "layout": "air,fft_size=128,carriers=104"}
    air = {"radio": "simulated", "frequency": 2.585e9, "beacon_gain": 30, "lead_seconds": 0.02}
    recorded = capture(tmp_path / "take", seconds=0.4, **cell, **air)
    (point,) = decode(recorded.recording).points
    assert point.slots > 50 and all(user.packets["phy"] for user in point.users.values())
    beacon = Beacon(3, 1, tuple((n, 2 * n) for n in range(8)))
    assert find_beacon(np.pad(beacon.waveform(8), 100)[None], 8)[0] == beacon


def test_access_takes_the_layout():
    assert not AccessConfig(layout="air").searches and AccessConfig(layout=WIDE).searches
    brief = {"snr": [3], "trials": 1, "slots": 100, "channel": "multipath"}
    results = [simulate_access(layout=layout, **brief) for layout in (None, "air,fft_size=1024")]
    assert results[1].config["layout"] == "air,fft_size=1024"
    assert results[0].plans["tdma"].throughput != results[1].plans["tdma"].throughput


@pytest.mark.parametrize(("rate", "samples"), [("1/2", 2560), ("3/4", 2000), ("5/6", 1840)])
def test_spectral_efficiency_counts_the_whole_frame(rate, samples, tmp_path):
    code = nt.ConvolutionalCode(rate=rate)
    simulate(code=code, snr=25, slots=8, plot="spectral_efficiency", output=tmp_path / "r")
    result = Result.load(tmp_path / "r")
    expected = pytest.approx(4 * 480 / samples)
    assert result.points[0].spectral_efficiency == dict.fromkeys(("mud", "phy", "mac"), expected)
    assert result.to_frame()["spectral_efficiency.phy"][0] == expected
    (panel,) = result.plot().axes
    assert "bit/s/Hz" in panel.get_ylabel() and panel.lines[0].get_ydata()[0] == expected


def test_turns_take_the_best_modulation_at_the_same_energy():
    settings = {"channel": "awgn", "antennas": 1, "slots": 60, "uncoded": False}
    plain, best = simulate(receiver="tdma,tdma-best", snr=[30, 8, -4.5], **settings).points
    assert best.scheme == "64qam,16qam,bpsk" and best.snr_db == [30, 8, -4.5]
    # At -4.5 dB no packet passes, and with three times the power in its turn nearly all do.
    assert plain.users["C"].throughput["phy"] == 0
    assert best.throughput["phy"] == pytest.approx((6 + 4 + 1) / 3, abs=0.05)


@pytest.mark.parametrize(
    ("impairments", "snr"),
    [
        ("typical,delay_samples=24", 15),
        ("typical,tone_db=15", 4),
        ("typical,click_db=25,clicks=3", 8),
        ("harsh", 3),
    ],
)
def test_the_genie_is_not_behind_the_receiver_that_it_bounds(impairments, snr):
    link = {"link": "waveform", "channel": "multipath", "impairments": impairments}
    exact, genie = simulate(receiver="exact,perfect", snr=snr, slots=120, **link).points
    assert genie.packets["phy"] >= exact.packets["phy"]


def schemes(**settings):
    result = simulate(slots=1, snr="all=9", **settings)
    points = [(point.system, point.scheme) for point in result.points]
    assert [(p.system, p.scheme) for p in simulate(**result.config).points] == points
    return [scheme for _, scheme in points]


def test_a_system_takes_its_layouts_scheme_only_if_the_config_names_none():
    own, two = [{"layout": "renew-two-users"}, {"layout": "air"}], "bpsk,bpsk"
    assert schemes(systems=own) == schemes(cases=own) == ["split-qpsk,split-qpsk", "sr-ncma"]
    assert schemes(systems=own[:1], layout="air-v1") == ["split-qpsk,split-qpsk"]
    named = schemes(scheme=two) * 2
    assert schemes(systems=own, scheme=two) == named
    assert schemes(systems=own, cases=[{"scheme": two}]) == named


def test_a_layouts_keys_serve_as_its_file_does(tmp_path):
    keys = yaml.safe_load(shipped("layouts")["renew-two-users"].read_text()) | {"data_symbols": 22}
    assert schemes(layout=keys) == schemes(systems=[{"layout": keys}]) == [keys["scheme"]]
    made = synthesize([], tmp_path / "own", layout=keys, slots=3, snr="all=25")
    raw = made.recording.with_suffix(".sigmf-data").rename(tmp_path / "raw.cf32")
    assert decode(raw, channels=2, layout=keys).points[0].packets["phy"] == 12
    with pytest.raises(nt.InputError, match="layout's data_symbols"):
        decode(raw, channels=2, layout="renew-two-users")


def test_a_text_that_yamls_braces_cut_at_its_commas_is_named(tmp_path):
    (tmp_path / "cut.yaml").write_text("systems: [{layout: air,prefix=8}]")
    with pytest.raises(nt.InputError, match=r"'prefix=8' is no key.*in quotes"):
        simulate(tmp_path / "cut.yaml")


def test_an_odd_fft_can_use_every_bin_beside_its_centre():
    result = simulate(layout="air,fft_size=33,carriers=32", link="waveform", snr="all=20", slots=4)
    assert result.points[0].throughput["phy"] == 4
    layout = nt.air_layout(fft_size=33, carriers=32)
    with pytest.raises(nt.InputError, match="must all differ"):  # -17 is the bin of 16.
        replace(layout, data_subcarriers=(-17, *layout.data_subcarriers[1:]))


def test_nine_users_are_not_told_to_ask_for_nine():
    with pytest.raises(nt.InputError, match=r"room for 8 users.*the ideal link"):
        simulate(scheme=",".join(["bpsk"] * 9), link="waveform", layout=WIDE)


def test_a_stored_config_runs_without_warnings_although_it_lacks_later_keys():
    config = simulate(slots=1, snr="all=9").config
    del config["layout"]
    with warnings.catch_warnings(action="error"):
        simulate(**config)
