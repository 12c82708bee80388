import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

import ncma_torch as nt
from ncma_torch.experiments import Result, SlotDataset, evaluate, synthesize


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The same weak signal twice: with its truth, and without."""
    folder = tmp_path_factory.mktemp("weak")
    for name in "known", "unknown":
        made = synthesize([], folder / name, slots=120, snr="all=0.5")
    made.truth.unlink()
    return folder


def test_receivers_compare_with_and_without_the_truth(folder, ncma, tmp_path):
    done = ncma("evaluate", folder, "--receiver", "ncma,sic,mmse-sic", "-o", tmp_path / "r")
    assert done.status == 0 and (tmp_path / "r.png").exists()
    points = Result.load(tmp_path / "r").points
    known, unknown = points[:3], points[3:]
    assert [p.throughput for p in known] == [p.throughput for p in unknown]
    assert [p.wrong_packets for p in points] == [0, 0, 0, None, None, None]
    assert known[0].throughput["phy"] > known[2].throughput["phy"] > known[1].throughput["phy"]
    assert known[0].throughput["mac"] > 0 and 0.01 < known[0].equations["A"].uncoded.rate < 0.2


def test_the_truth_shows_missed_slots_and_wrong_packets(tmp_path):
    made = synthesize([], tmp_path / "r", slots=10, snr="all=15")
    with made.recording.with_suffix(".sigmf-data").open("r+b") as data:
        data.write(bytes(16 * 2720))
    truth = np.load(made.truth)
    truth["payload"][4, 2, 0] ^= 1
    np.save(made.truth, truth)
    (point,) = evaluate(made.recording).points
    assert (point.slots, point.missed_slots, point.wrong_packets) == (10, 1, 1)
    assert point.packets["phy"] == 35


def test_labels_from_decoded_packets_equal_the_truth(folder):
    slots = SlotDataset(folder).batch(range(240))
    known, unknown = slots[:120], slots[120:]
    assert known.known.all() and 0.5 < unknown.known.float().mean() < 1
    assert torch.equal(unknown.bits, known.bits * unknown.known[..., None, None])
    llr = nt.JointDemapper()(known.observation, nt.Scheme.named("sr-ncma"))
    assert ((llr < 0) != known.bits).float().mean() < 0.2


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_workers_and_ranks_see_each_slot_once(context, take):
    dataset, seen = SlotDataset(take.recording.parent), []
    for rank in range(2):
        workers = {"num_workers": 1 + (context == "fork"), "multiprocessing_context": context}
        seen += DataLoader(dataset.shard(rank, 2), batch_size=7, **workers)
    starts = torch.cat([batch["start"] for batch in seen])
    assert len(starts) == len(starts.unique()) == len(dataset) == 40
    torch.testing.assert_close(seen[0]["y"][1], dataset[2]["y"])


def test_no_slot_is_on_both_sides_of_a_split(folder):
    training, validation = (
        {int(item["start"]) for item in part} for part in SlotDataset(folder).split(0.25)
    )
    assert (
        not training & validation
        and len(training | validation) == 120
        and 15 < len(validation) < 45
    )


def test_an_uncoded_capture(real_data):
    (item,) = SlotDataset(real_data / "collision", layout="renew-two-users")
    assert item["y"].shape == (46, 48, 8) and item["known"].all()


def test_a_loader_gives_the_whole_observation(take):
    dataset = SlotDataset(take.recording.parent)
    loaded = next(iter(DataLoader(dataset, batch_size=3)))["observation"]
    assert loaded.pilots is not None
    leaves = torch.utils._pytree.tree_leaves
    torch.testing.assert_close(leaves(loaded), leaves(dataset.batch(range(3)).observation))
