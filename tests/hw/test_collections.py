"""A file for each antenna, and annotations as inspectrum and the ``sigmf`` package read them."""

import json
import sys

import numpy as np
import pytest
import sigmf
import torch

from ncma_torch import InputError
from ncma_torch.experiments import capture, capture_experiment, decode, evaluate, synthesize
from ncma_torch.experiments.sources import captures
from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.hw import open_recording, recorder, usrp_setup
from support import strict_uhd
from support.uhd_bench import Bench

SMALL = {"slots": 4, "snr": "all=20", "seed": 0}


def streams(path):
    """As the ``sigmf`` package opens them, which checks the collection's hashes."""
    collection = sigmf.fromfile(path)
    found = [collection.get_SigMFFile(stream_index=n) for n in range(len(collection))]
    for each in found:
        each.validate()
        assert each.get_global_field("core:collection") == path.stem and each.num_channels == 1
    assert np.array_equal([each.read_samples() for each in found], open_recording(path).read())
    return found


def boxes(meta):
    """The power within each box that inspectrum would draw, as a share of the whole file's.

    It takes the data for one channel, and the edges from the last capture's frequency.
    """
    metadata = json.loads(meta.read_text())
    samples = np.fromfile(meta.with_suffix(".sigmf-data"), np.complex64)
    centre, inside = metadata["captures"][-1].get("core:frequency", 0), 0
    for each in metadata["annotations"]:
        part = samples[each["core:sample_start"] :][: each["core:sample_count"]]
        hertz = centre + np.fft.fftfreq(len(part), 1 / metadata["global"]["core:sample_rate"])
        band = (each["core:freq_lower_edge"] < hertz) & (hertz < each["core:freq_upper_edge"])
        inside += (abs(np.fft.fft(part, norm="ortho")[band]) ** 2).sum()
    return inside / (abs(samples) ** 2).sum()


@pytest.mark.parametrize(("antennas", "format"), [(1, "cf32_le"), (3, "ci16_le")])
def test_a_collection_holds_what_one_file_would(antennas, format, tmp_path):
    settings = SMALL | {"antennas": antennas, "format": format}
    one = synthesize([], tmp_path / "one/a", **settings)
    many = synthesize([], tmp_path / "many/a.1", collection=True, **settings)
    assert len(streams(many.recording)) == antennas
    assert torch.equal(*(open_recording(made.recording).read() for made in (one, many)))
    assert many.truth.read_bytes() == one.truth.read_bytes()
    (alone,), (point,) = (evaluate(tmp_path / n, receiver="ncma").points for n in ("one", "many"))
    assert point.packets == alone.packets and point.slots == 4
    many.truth.write_bytes(b"damaged")
    with pytest.raises(InputError, match="truth"):
        evaluate(tmp_path / "many/a.1", receiver="ncma")


def test_one_form_takes_the_place_of_the_other_only_when_told_to(ncma, refusal, tmp_path):
    command = "synthesize", "--slots", 1, "-o", tmp_path / "a"
    for flags, files in (("--collection", "--antennas", 3), 8), (("--collection",), 6), ((), 3):
        assert ncma(*command, *flags, "--overwrite").status == 0
        assert len([*tmp_path.iterdir()]) == files
    (tmp_path / "a.truth.npy").unlink()
    assert "--overwrite" in refusal(*command, "--collection")


def test_a_captured_collection_is_whole_at_every_gap(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "uhd", strict_uhd.module(bench := Bench()))
    monkeypatch.setattr(usrp_setup, "time", bench)
    append, seen = recorder.Recorder._append, []

    def as_if_killed(self, file, block):
        append(self, file, block)
        seen.append(len(streams(self.meta)[1].get_captures()))

    capture(tmp_path / "a", seconds=0.001)
    bench.__init__()
    bench.rx_faults = iter([("short", 10_001)] * 5 + [("dropped", 3), ("short", 20)] * 2)
    monkeypatch.setattr(recorder.Recorder, "_append", as_if_killed)
    done = capture(tmp_path / "a", seconds=0.002, collection=True, overwrite=True)
    recording = open_recording(tmp_path / "a")
    assert done.stopped is None and seen == [1, 2, 3, 3] and len(streams(done.recording)) == 2
    assert recording.gaps == ((5, 3), (25, 3)) and not recording.warnings
    assert (recording.read().imag == torch.tensor([[0], [0.25]])).all()


@pytest.mark.slow
def test_an_experiment_in_collections_decodes_live_and_has_its_truth(tmp_path):
    users = {user: {"radio": "simulated", "gain": 30} for user in "ABC"}
    (done,) = capture_experiment(tmp_path, "rehearsal", stations=users, slots=1, collection=True)
    (point,) = evaluate(tmp_path, receiver="ncma").points
    assert len(streams(done.recording)) == 2 and (tmp_path / "point-000.truth.npy").exists()
    assert point.slots == done.live.slots == 128 and point.packets["phy"] > 500


@pytest.mark.parametrize(
    ("collection", "name"), [(True, "a"), (True, "sub/b"), (False, "b.sigmf-collection")]
)
def test_each_antenna_shows_its_slots_in_their_boxes(collection, name, tmp_path):
    made = synthesize([], tmp_path / "a", collection=collection, gap=3000, **SMALL)
    before = open_recording(made.recording).read()
    for _ in range(2):
        decode(made.recording, annotations=tmp_path / name, overwrite=True)
    path = (tmp_path / name).with_suffix(".sigmf-collection")
    assert [len(each.get_annotations()) for each in streams(path)] == [4, 4]
    assert torch.equal(open_recording(path).read(), before)
    for channel in range(2):
        assert boxes(path.with_name(f"{path.stem}-ch{channel}.sigmf-meta")) > 0.97


def test_annotations_never_replace_another_antennas_samples(tmp_path):
    synthesize([], tmp_path / "a", collection=True, **SMALL)
    swapped, name = [tmp_path / "a-ch1", tmp_path / "a-ch0"], tmp_path / "a.sigmf-collection"
    with pytest.raises(InputError, match="holds samples of"):
        decode(swapped, per_antenna=True, annotations=name, overwrite=True)


@pytest.mark.parametrize("swap", [False, True])
def test_the_edges_follow_the_tuning_and_the_offset(swap, tmp_path):
    from scipy.signal import resample

    x = open_recording(synthesize([], tmp_path / "a", **SMALL).recording).read().numpy()
    x = resample(x, 4 * x.shape[1], axis=1) * np.exp(0.5j * np.pi * np.arange(4 * x.shape[1]))
    raw = tmp_path / "gqrx_20250101_120000_2585000000_20000000_fc.raw"
    (1j * x.conj() if swap else x).T.astype(np.complex64).tofile(raw)
    tuning = {"signal_rate": 5e6, "signal_offset": 5e6, "swap_iq": swap, "channels": 2}
    decode(raw, annotations=tmp_path / "b.sigmf-collection", **tuning)
    first = streams(tmp_path / "b.sigmf-collection")[0].get_annotations()[0]
    centre = 2585e6 + (-5e6 if swap else 5e6)
    assert first["core:freq_lower_edge"] == round(centre - 26.5 * 5e6 / 64)
    assert boxes(tmp_path / "b-ch1.sigmf-meta") > 0.97


@pytest.mark.filterwarnings("ignore:Data source ends")  # That check forgets core:offset.
def test_faults_and_notes_reach_the_annotations(tmp_path, monkeypatch):
    made, watch_over = synthesize([], tmp_path / "a", **SMALL), captures.watch_over
    places = made.samples, 3000, 0

    def faulty(*arguments):
        watch = watch_over(*arguments)
        for at in places:
            watch.findings.extend([Finding(f"cause {at}", at, f'At "sample" {at}.')])
        return watch

    with made.recording.with_suffix(".sigmf-data").open("ab") as file:
        file.write(bytes(16))
    metadata = json.loads(made.recording.read_text())
    metadata["global"]["core:offset"] = metadata["captures"][0]["core:sample_start"] = 7
    metadata["captures"].append({"core:sample_start": 27, "core:global_index": 99})
    made.recording.write_text(json.dumps(metadata))
    with monkeypatch.context() as patch:
        patch.setattr(captures, "watch_over", faulty)
        notes = decode(made.recording, annotations=made.recording, overwrite=True).notes
    (written := sigmf.fromfile(made.recording)).validate()
    faults = [each for each in written.get_annotations() if "core:comment" in each]
    assert [(f["core:sample_start"], f["core:label"], f["core:comment"]) for f in faults] == [
        (at + 7, f"cause {at}", f'At "sample" {at}.') for at in sorted(places)
    ]
    assert [f["core:sample_count"] for f in faults] == [2560, 2560, 1]
    assert written.get_global_field("ncma:notes") == notes and "gap" in " ".join(notes)
    notes = decode(made.recording, annotations=made.recording, overwrite=True).notes
    again = sigmf.fromfile(made.recording)
    assert len(again.get_annotations()) == 4 and again.get_global_field("ncma:notes") == notes
