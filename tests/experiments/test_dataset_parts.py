"""Splits, labels and mixed kinds of a SlotDataset."""

import io
import pickle
import shutil

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

import ncma_torch as nt
from ncma_torch._constants import fixed_bytes
from ncma_torch.experiments import SlotDataset, decode, evaluate, synthesize
from ncma_torch.hw import open_recording

SMALL = {"packet_bytes": 16, "snr": "all=12"}
leaves = torch.utils._pytree.tree_leaves


def make(path, slots, seed, **settings):
    return synthesize([], path, slots=slots, seed=seed, **SMALL | settings)


def slots_of(part):
    """Without reading them."""
    names = [part.captures[number].recording.path.name for number in part._index.recording]
    return set(zip(names, part._index.start.tolist(), strict=True))


@pytest.fixture(scope="module")
def long(tmp_path_factory):
    return SlotDataset(make(tmp_path_factory.mktemp("long") / "take", 300, 0).recording)


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    """Ten recordings whose slots start at the same samples."""
    folder = tmp_path_factory.mktemp("short")
    for seed in range(10):
        make(folder / f"take-{seed}", 4, seed, snr="all=25")
    return folder


@pytest.fixture(scope="module")
def weak(tmp_path_factory):
    """A recording at low SNR with its truth, and the same without."""
    folder = tmp_path_factory.mktemp("weak")
    made = make(folder / "with" / "take", 24, 0, snr="all=0", channel="multipath")
    shutil.copytree(folder / "with", folder / "without", ignore=shutil.ignore_patterns("*.npy"))
    return made.recording, folder / "without"


@pytest.mark.parametrize("seeds", [(0, 0, 0), (0, 1, 0), (3, 3, 4)])
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("ranks", [1, 2])
def test_splits_of_splits(long, seeds, side, ranks):
    part = long.shard(0, ranks)
    for seed in seeds:
        rest, held = part.split(0.4, seed)
        assert not slots_of(rest) & slots_of(held)
        assert slots_of(rest) | slots_of(held) == slots_of(part)
        assert abs(len(held) - 0.4 * len(part)) < 3 * (0.24 * len(part)) ** 0.5
        part = (rest, held)[side]


def test_a_first_split_keeps_its_sides(long):
    draw = {s: int.from_bytes(fixed_bytes(f"5 {s[1]}", 4)) / 2**32 for s in slots_of(long)}
    assert slots_of(long.split(0.2, 5)[1]) == {slot for slot in draw if draw[slot] < 0.2}


def test_a_slot_keeps_its_side_as_recordings_are_added(short):
    files = sorted(short.glob("*-meta"))
    few, more = (SlotDataset(f).split(0.3)[0].split(0.5)[1] for f in (files[4:7], files[2:8]))
    assert len(few) and slots_of(few) == {s for s in slots_of(more) if s[0][5] in "456"}


def test_recordings_whose_slots_start_alike(short):
    dataset = SlotDataset(short)
    assert len({start for _, start in slots_of(dataset)}) == 4
    assert all(all(map(len, dataset.split(0.2, seed))) for seed in range(8))
    rest, held = dataset.split(0.2, by="recording")
    parts = [*rest.split(0.25, by="recording"), held]
    assert [len(part) for part in parts] == [24, 8, 8]
    assert [len({name for name, _ in slots_of(part)}) for part in parts] == [6, 2, 2]


def test_the_nearest_whole_number_of_recordings_is_held_out(short):
    dataset = SlotDataset(short)
    held = [dataset.split(share, by="recording")[1] for share in (0.01, 0.22, 0.28, 0.99)]
    assert [len(part) // 4 for part in held] == [1, 2, 3, 9]


def test_related_recordings_stay_on_one_side(short, tmp_path):
    shutil.copy(short / "take-0.sigmf-data", tmp_path / "copy.raw")
    again = make(tmp_path / "again", 4, 0, snr="all=10").recording
    copy = nt.hw.open_recording(tmp_path / "copy.raw", format="cf32_le", channels=2)
    related = [short / "take-0", copy, again]
    dataset = SlotDataset([*related, short / "take-1"], packet_bytes=16)
    for seed in range(3):
        assert sorted(map(len, dataset.split(0.5, seed, by="recording"))) == [4, 12]
    with pytest.raises(nt.InputError, match="two that are neither copies"):
        SlotDataset(related, packet_bytes=16).split(0.5, by="recording")


def test_an_empty_part_says_so(long):
    empty = long.split(0)[1]
    assert not list(empty) and not any(map(len, empty.split(0.5)))
    for use in (lambda: empty.batch([0]), lambda: evaluate(empty)):
        with pytest.raises(nt.InputError, match=r"is empty.*larger share"):
            use()


@pytest.mark.parametrize("noise", [{}, {"snr": 2, "repeats": 2}])
def test_parts_add_up_to_their_files(noise, tmp_path):
    made = make(tmp_path / "take", 30, 1)
    samples = np.fromfile(tmp_path / "take.sigmf-data", np.complex64).reshape(-1, 2)
    truth = np.load(made.truth)
    for slot in (0, 7, 8, 29):  # These are missed, and the one that is not listed is false.
        samples[truth["start"][slot] - 50 :][: truth["start"][1] - truth["start"][0]] = 0
    samples.tofile(tmp_path / "take.sigmf-data")
    np.save(made.truth, np.delete(truth, 15))

    def counts(source):
        (point,) = evaluate(source, **noise).points
        return np.array([point.slots, point.missed_slots, point.false_slots, point.packets["phy"]])

    dataset, whole = SlotDataset(made.recording), counts(made.recording)
    rest, held = dataset.split(0.3)
    assert (whole[:3] == np.array([29, 4, 1]) * noise.get("repeats", 1)).all()
    assert (counts(dataset) == whole).all()
    parts = [counts(part) for part in (held, rest.shard(0, 2), rest.shard(1, 2))]
    assert (sum(parts) == whole).all() and all(0 < part[0] < whole[0] for part in parts)


def test_frames_of_two_lengths(real_data):
    dataset = SlotDataset(real_data / "qam16")
    assert [len(item["y"]) for item in dataset] == [42, 44]
    loaded, both = next(iter(DataLoader(dataset, batch_size=2))), dataset.batch([1, 0])
    assert loaded["y"].shape == (2, 42, 48, 8) and torch.equal(loaded["bits"], both.bits.flip(0))
    llr = nt.JointDemapper()(both.observation, dataset.scheme)
    assert ((llr < 0) != both.bits)[:, :8].float().mean((1, 2, 3)).max() < 0.02
    assert [kind.layout.data_symbols for kind in dataset._kinds()] == [42, 44]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"antennas": 3}, r"\(2\) and .*\(3\) differ in their antenna count; pick"),
        ({"packet_bytes": 20}, "differ in their packet size"),
        ({"code": "conv,rate=3/4"}, "differ in their code"),
        ({"scheme": "bpsk,bpsk"}, "differ in their scheme"),
        ({"layout": "air,prefix=8"}, r"\(16\) and .*\(8\) differ in their layout's prefix"),
    ],
)
def test_a_refusal_names_the_reason_and_both(change, reason, short, tmp_path):
    other = make(tmp_path / "other", 1, 0, **change).recording
    with pytest.raises(nt.InputError, match=f"take-0.*(?=.*other).*{reason}"):
        SlotDataset([short / "take-0", other])


def test_picked_antennas(short, tmp_path):
    three = make(tmp_path / "three", 2, 0, antennas=3).recording
    every, picked = SlotDataset(three).batch([0, 1]), SlotDataset(three, pick="2,0").batch([0, 1])
    assert torch.equal(picked.bits, every.bits)
    torch.testing.assert_close(picked.observation.y, every.observation.y[..., [2, 0]])
    assert SlotDataset([three, short / "take-0"], pick=1).batch([0, 5]).observation.y.shape[3] == 1
    with pytest.raises(nt.InputError, match=r"pick has channel 3.*three.*0 to 2"):
        SlotDataset(three, pick=[0, 3])


def test_a_better_receiver_labels_more(weak):
    truth, shares = SlotDataset(weak[0]).batch(range(24)), []
    for settings in ({}, {"labels": "iterative", "list_size": 8}):
        slots = SlotDataset(weak[1], **settings).batch(range(24))
        assert torch.equal(slots.bits, truth.bits * slots.known[..., None, None])
        shares.append(slots.known.float().mean())
    assert 0.2 < shares[0] < shares[1] - 0.05


def test_labels_are_made_once_and_travel_to_workers(weak):
    seen, receiver = [], nt.NcmaReceiver(nt.Scheme.named("sr-ncma"), packet_bytes=16)
    receiver.register_forward_hook(lambda _, given, __: seen.append(len(given[0].y)))
    dataset = SlotDataset(weak[1], labels=receiver)
    assert sum(seen) == 24
    known = pickle.loads(pickle.dumps(dataset)).batch(range(24)).known  # A lambda would not go.
    assert torch.equal(known, dataset.batch(range(24)).known) and sum(seen) == 24
    assert torch.equal(known, SlotDataset(weak[1]).batch(range(24)).known)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"labels": "iterativ"}, "labels: .*iterative"),
        ({"weights": "run"}, "labels='learned'"),
        ({"labels": nt.NcmaReceiver(nt.Scheme.named("sr-ncma"))}, "labels: .*packet_bytes 64"),
    ],
)
def test_a_wrong_labeller_is_refused(settings, message, weak):
    with pytest.raises(nt.InputError, match=message):
        SlotDataset(weak[1], **settings)


def test_batches_and_items_load_without_unpickling_code(long):
    for saved in (long.batch([0, 1]), long[0]):
        torch.save(saved, file := io.BytesIO())
        loaded = torch.load(io.BytesIO(file.getvalue()))
        assert type(loaded) is type(saved)
        torch.testing.assert_close(leaves(loaded), leaves(saved))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"antennas": 0}, "antennas must be"),
        ({"snr_db": [3, 4, 5]}, "one for each of the 2 slots"),
        ({"snr_db": float("nan")}, "snr_db must be"),
        ({"snr_db": "3"}, "snr_db must be"),
    ],
)
def test_bad_draws_for_a_batch_are_refused(settings, words, long):
    with pytest.raises(nt.InputError, match=words):
        long.batch([0, 1], generator=torch.Generator(), **settings)


def test_an_snr_of_any_type_gives_the_same_batch(long):
    def y(snr_db):
        return long.batch([0, 1], snr_db=snr_db, generator=torch.Generator()).observation.y

    for snr_db in np.array([5.0, 5.0]), torch.tensor([5.0, 5.0], dtype=torch.float64), [5, 5]:
        torch.testing.assert_close(y(snr_db), y(5))


def test_a_fault_that_is_repaired_gives_the_warning_that_decode_notes(tmp_path):
    take = make(tmp_path / "take", 12, 0).recording
    samples = open_recording(take).read()
    samples[1] = samples[1].roll(300)
    samples.T.contiguous().numpy().tofile(tmp_path / "damaged.cf32")
    settings = {"channels": 2, "packet_bytes": 16}
    with pytest.warns(UserWarning, match="lag was undone") as warned:
        SlotDataset(tmp_path / "damaged.cf32", **settings)
    notes = decode(tmp_path / "damaged.cf32", **settings).notes
    assert {str(each.message) for each in warned} <= {*notes}
