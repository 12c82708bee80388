"""Batches in torch's own files: ``torch.save`` and ``torch.export.save``."""

import io

import pytest
import torch
from torch.utils import _pytree as pytree

import ncma_torch as nt
from ncma_torch.experiments import SlotDataset, synthesize

SCHEME = nt.Scheme.named("ncma-two-user")


@pytest.fixture(scope="module")
def air():
    generator = torch.Generator().manual_seed(0)
    payload = torch.randint(256, (2, 2, 12), generator=generator, dtype=torch.uint8)
    return nt.waveform_link(nt.transmit(payload, SCHEME), 20, generator=generator)


@pytest.fixture(scope="module")
def slots(air):
    return nt.find_slots(air.samples, nt.air_layout(packet_bytes=16), users=2)


def test_torch_load_takes_every_batch_with_its_default_safety(air, slots, tmp_path):
    data = SlotDataset(synthesize([], tmp_path / "take", slots=2, snr="all=20", seed=0).recording)
    prior = nt.Prior(torch.zeros(2, 1, 3, 48), torch.ones(2, 1, dtype=torch.int64))
    packets = nt.NcmaReceiver(SCHEME, packet_bytes=16)(slots.observation)
    saved = [data.batch([0, 1]), data[1], air, slots, slots.observation, packets, prior]
    torch.save(saved, tmp_path / "all.pt")
    loaded = torch.load(tmp_path / "all.pt")
    assert pytree.tree_structure(loaded) == pytree.tree_structure(saved)
    pairs = pytree.tree_leaves(loaded), pytree.tree_leaves(saved)
    torch.testing.assert_close(*pairs, rtol=0, atol=0, equal_nan=True)


def test_a_program_on_observations_is_saved_and_loaded(slots):
    class Demapping(torch.nn.Module):
        def forward(self, observation):
            return nt.JointDemapper()(observation, SCHEME)

    file, seen = io.BytesIO(), slots.observation.map(torch.Tensor.contiguous)
    torch.export.save(torch.export.export(Demapping(), (seen,)), file)
    file.seek(0)
    torch.testing.assert_close(torch.export.load(file).module()(seen), Demapping()(seen))
