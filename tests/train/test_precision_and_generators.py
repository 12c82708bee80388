"""What a training does only on a GPU: scaling losses for 16 bits, and seeding that device."""

import contextlib

import lightning
import pytest
import torch
from lightning.pytorch.plugins import MixedPrecision

from ncma_torch.train import train
from ncma_torch.train.generators import kept_generators, seed_generators
from support.small_training import SMALL

TINY = {"model_settings": {"rounds": 1}, "batch": 2, "validation_batches": 1}


@pytest.fixture
def scalers(monkeypatch):
    """Lightning would take bfloat16 on a CPU. The scale starts so high that it overflows."""
    made, trainer = [], lightning.Trainer

    def in_float16(*, precision, plugins, **settings):
        made.append(torch.amp.GradScaler("cpu", 2.0**32, backoff_factor=2.0**-8))
        return trainer(plugins=[*plugins, MixedPrecision(precision, "cpu", made[-1])], **settings)

    monkeypatch.setattr(lightning, "Trainer", in_float16)
    return made


@pytest.mark.parametrize("receiver", ["learned", "learned-iterative"])
def test_a_training_in_float16_finds_its_scale_and_resumes(receiver, scalers, tmp_path):
    def interrupt(done, total):
        if done == 4:
            raise RuntimeError("power cut")

    settings = TINY | {"precision": "16-mixed", "receiver": receiver}
    settings |= {"steps": 5, "validate_every": 3}
    whole = train(output=tmp_path / "a", **settings)
    with pytest.raises(RuntimeError, match="power cut"):
        train(output=tmp_path / "b", progress=interrupt, **settings)
    resumed = train(output=tmp_path / "b", **settings)
    assert scalers[0].get_scale() == scalers[2].get_scale() < 2.0**32
    assert "skipped" in whole.notes[0] and "no weight has moved" not in str(whole.notes)
    assert resumed.history == whole.history
    assert all(map(torch.equal, whole.demapper.parameters(), resumed.demapper.parameters()))


def test_only_the_trainings_gpu_is_seeded_and_it_is_restored(monkeypatch):
    states, current = {0: "theirs", 1: "before"}, [0]

    @contextlib.contextmanager
    def on(device):
        current.append(device.index)
        yield
        current.pop()

    monkeypatch.setattr(torch.cuda, "device", on)
    monkeypatch.setattr(torch.cuda, "manual_seed", lambda seed: states.update({current[-1]: seed}))
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: states[device.index])
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda s, d: states.update({d.index: s}))
    device, before = torch.device("cuda:1"), torch.get_rng_state()
    with kept_generators(device):
        seed_generators(7, device)
        assert states == {0: "theirs", 1: 7} and torch.initial_seed() == 7
    assert states == {0: "theirs", 1: "before"} and torch.get_rng_state().equal(before)


def test_a_training_on_the_cpu_seeds_no_gpu(monkeypatch, tmp_path):
    seeds = []
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeds.append)
    train(output=tmp_path, steps=1, **TINY)
    assert not seeds


def test_a_models_own_draws_differ_from_step_to_step(tmp_path):
    draws = []

    def loss(llr, slots):
        if llr.requires_grad and torch.is_grad_enabled():
            draws.append(float(torch.rand(())))
        return llr.square().mean()

    train(output=tmp_path, loss=loss, **SMALL)
    assert len(set(draws)) == len(draws) == SMALL["steps"]
