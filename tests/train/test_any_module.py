"""Any ordinary module trains, saves and loads, or is refused by the name of the part at fault."""

import json
import os
import tempfile
import types

import numpy as np
import pytest
import safetensors.torch
import torch
from torch import nn
from torch.optim.swa_utils import AveragedModel

import ncma_torch as nt
from ncma_torch.experiments import decode, evaluate, load_demapper, save_demapper, simulate
from ncma_torch.experiments.settings import weights
from ncma_torch.experiments.settings.copying import copied
from ncma_torch.experiments.settings.hashing import hash_of
from ncma_torch.train import train
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.start import starting_model
from support.models import HEADS, Configured, Extra, Holding, Model, Sizes, conv

SR = nt.Scheme.named("sr-ncma")
SEEN = nt.ideal_link(torch.ones(1, 4, 60).byte(), SR, 5, generator=torch.Generator().manual_seed(0))
BRIEF = {"steps": 2, "batch": 1, "validation_batches": 1, "validate_every": 1}
BRIEF |= {"simulation": {"link": "ideal"}}
UNCOMPILED = tuple(name for name in HEADS if "compiled" not in name)


@pytest.fixture(autouse=True)
def own_generator():
    with torch.random.fork_rng(devices=[]):
        yield


def made(*heads, seed=0):
    torch.manual_seed(seed)
    return Model(heads=heads)


def started(model, **settings):
    data = types.SimpleNamespace(scheme=SR, training=[types.SimpleNamespace(observation=SEEN)])
    return starting_model(TrainingConfig.load(model=model, **settings), data)[0]


def assert_same_state(first, second):
    def values(value):
        if isinstance(value, dict):
            return {str(k).replace("_orig_mod.", ""): values(v) for k, v in value.items()}
        if isinstance(value, torch.Tensor):
            return str(value.dtype), str(value.layout), value.to_dense().tolist()
        return type(value).__name__, value

    np.testing.assert_equal(values(first.state_dict()), values(second.state_dict()))


@pytest.mark.parametrize("head", HEADS)
def test_it_is_copied_learns_and_loads_and_stays_as_it_was(head, tmp_path):
    model = made(head)
    before = hash_of(model)
    assert before == hash_of(made(head))
    assert head == "lazy" or before != hash_of(made(head, seed=1))
    own = started(model)
    own(SEEN, SR).square().mean().backward()
    learning = [p for p in own.parameters() if p.requires_grad]
    assert learning and all(p.is_leaf and p.grad is not None for p in learning)
    assert all(p.grad is None for p in model.parameters())
    own = copied(own)  # Now with the graphs that a call leaves behind.
    name = save_demapper(own, SR, tmp_path)
    for target in name, made(head, seed=1):
        loaded = load_demapper(SR, tmp_path, target)
        assert_same_state(loaded, own)
    assert loaded(SEEN, SR).equal(own.eval()(SEEN, SR))
    assert hash_of(model) == before and model.training


class Interrupted(Exception):
    pass


def interrupt(measures):
    raise Interrupted


def test_all_at_once_train_and_resume_and_what_rests_stays_unchanged(tmp_path):
    model = made(*UNCOMPILED, "compiled")
    before = hash_of(model)
    whole = train(model=model, output=tmp_path / "whole", **BRIEF)
    with pytest.raises(Interrupted):
        train(model=model, output=tmp_path, on_validation=interrupt, **BRIEF)
    resumed = train(model=model, output=tmp_path, **BRIEF)
    assert_same_state(resumed.demapper, whole.demapper)
    assert_same_state(load_demapper(SR, tmp_path, resumed.model), whole.demapper)
    assert hash_of(model) == before and not any(m.training for m in resumed.demapper.modules())
    heads = resumed.demapper.head
    assert_same_state(heads["frozen norm"][1], nn.BatchNorm2d(11))
    assert [int(norm.num_batches_tracked) for norm in heads["resting norm"][:2]] == [0, 2]
    assert heads["tied"][0].weight is heads["tied"][1].weight
    trained = dict(resumed.demapper.named_parameters())
    for name, parameter in model.named_parameters():
        if parameter.requires_grad and "lazy" not in name and "weight" in name:
            assert not parameter.equal(trained[name]), name


def test_parts_rest_however_the_model_comes_to_a_training(tmp_path):
    def modes(model):
        return [part.training for part in model.modules() if isinstance(part, nn.BatchNorm2d)]

    heads = "frozen norm", "resting norm"
    name = save_demapper(made(*heads), SR, tmp_path)
    for model in (
        started(name, model_settings={"heads": heads}),
        started(name, weights=tmp_path),
        started(load_demapper(SR, tmp_path, name)),
        started(nn.DataParallel(load_demapper(SR, tmp_path, name))),
    ):
        assert modes(model) == [False, False, True] and model.training
    assert modes(started(made(*heads).eval())) == [False, True, True]
    assert started(Holding(inner=load_demapper(SR))).inner.training


@pytest.mark.parametrize(
    "wrap", [lambda m: torch.compile(m, backend="eager"), nn.DataParallel, AveragedModel]
)
def test_a_wrapped_model_is_saved_as_the_plain_class(wrap, tmp_path):
    model = made("dropout")
    assert save_demapper(started(wrap(model)), SR, tmp_path) == "support.models:Model"
    stored = safetensors.torch.load_file(tmp_path / "model.safetensors")
    torch.testing.assert_close(stored, dict(model.state_dict()))
    filled = load_demapper(SR, tmp_path, wrap(made("dropout", seed=1)))
    assert next(filled.parameters()).equal(next(model.parameters()))
    # As earlier versions saved it.
    kind = type(wrapped := wrap(model))
    old = weights.Description(scheme=SR.name, model=f"{kind.__module__}:{kind.__name__}")
    weights.write_tensors(wrapped.state_dict(), old.model_dump(), tmp_path / "old")
    assert_same_state(load_demapper(SR, tmp_path / "old", wrap(made("dropout", seed=1))), wrapped)


def test_jobs_run_compiled_and_lazy_models_and_leave_them_alone(take, tmp_path):
    plain, lazy = made("old weight_norm"), made("lazy", "scripted", "csr")
    receivers = {"plain": plain, "compiled": torch.compile(plain, backend="eager"), "lazy": lazy}
    receivers["receiver"] = torch.compile(nt.NcmaReceiver(SR, plain), backend="eager")
    before = hash_of(lazy)
    result = simulate(receiver=receivers, snr="all=3", slots=4)
    counts = [point.packets for point in result.points]
    assert counts[0] == counts[1] == counts[3]
    assert result.config["receiver"]["compiled"].startswith("<Model(")
    for job in evaluate, decode:
        assert job(take.recording, receiver=lazy).points[0].throughput["phy"] == 4
    assert hash_of(lazy) == before


def test_settings_may_be_dicts_and_dataclasses(tmp_path):
    model = Configured(SR, Sizes(3), {"inner": Sizes(4), "depth": np.int64(5)})
    name = save_demapper(model, SR, tmp_path)
    for target in name, Configured:
        loaded = load_demapper(SR, tmp_path, target)
        assert (loaded.sizes, loaded.more) == (model.sizes, model.more)
    settings = {"sizes": {"width": 1}, "more": model.more}
    assert started(name, model_settings=settings).table.shape == (1, 4, 5)
    with pytest.raises(nt.InputError, match=r"model_settings\.more\.act is <class"):
        train(model=name, model_settings={"more": {"act": nn.ReLU}}, output=tmp_path / "run")
    with pytest.raises(nt.InputError, match="cannot be made from"):
        started(name, model_settings={"sizes": 1, "more": {}})


def test_a_local_class_loads_by_itself_and_a_meta_model_is_filled(tmp_path):
    class Local(Model):
        pass

    name = save_demapper(model := Local(), SR, tmp_path)
    with torch.device("meta"):
        hollow = Local()
    for target in Local, hollow:
        assert_same_state(load_demapper(SR, tmp_path, target), model)
    with pytest.raises(nt.InputError, match="Local is not a"):
        load_demapper(SR, tmp_path, name)


def test_a_copy_keeps_the_hooks_of_a_parameter():
    part = Holding()
    part.gain.register_hook(lambda gradient: 3 * gradient)
    (twin := copied(part))(torch.ones(())).backward()
    assert twin.gain.grad == 3


def test_a_copy_writes_to_the_users_file_and_leaves_it_there(tmp_path):
    with tempfile.NamedTemporaryFile(dir=tmp_path) as log:
        assert copied(Holding(log=log)).log is log and os.path.exists(log.name)


class Forgetful(Extra):
    def set_extra_state(self, state):
        return state["missing"]


@pytest.mark.parametrize(
    ("make", "name", "saves"),
    [
        (lambda: Holding(torch.empty(2, device="meta")), "table is on the meta device", False),
        (lambda: Holding(unused=nn.LazyLinear(2)), "unused.weight has no values yet", False),
        (lambda: Extra(extra={"sizes": Sizes()}), "_extra_state.sizes is a Sizes", False),
        (lambda: Forgetful(extra={}), "_extra_state", True),
        (lambda: Holding(draws={"a": (n for n in [1])}), "draws.a is a generator", True),
        (lambda: conv().half(), "weight is torch.float16", True),
    ],
)
@pytest.mark.filterwarnings("ignore:commands cannot load")
def test_what_cannot_work_is_refused_by_name_before_the_first_step(make, name, saves, tmp_path):
    model, steps = made("dropout"), []
    model.head["dropout"][0].norm = make()
    message = rf"head\.dropout\.0\.norm\.{name}"
    with pytest.raises(nt.InputError, match=message):
        train(model=model, output=tmp_path / "run", progress=lambda *a: steps.append(a), **BRIEF)
    if not saves:
        with pytest.raises(nt.InputError, match=message):
            save_demapper(model, SR, tmp_path)
    if "meta" in name:
        with pytest.raises(nt.InputError, match=message):
            simulate(receiver=model, slots=1)
    assert not steps and not [*tmp_path.iterdir()]


def test_a_train_method_need_not_return_the_module(tmp_path):
    class Quiet(Model):
        def train(self, mode=True):
            super().train(mode)

    save_demapper(started(Quiet()), SR, tmp_path)
    assert not load_demapper(SR, tmp_path, Quiet).training


class Exported(Model):
    def __init__(self, scheme=None):
        super().__init__(heads=())
        program = torch.export.export(conv(), (torch.ones(1, 11, 22, 48),))
        self.head["fixed"] = nn.Sequential(program.module())


@pytest.mark.filterwarnings("ignore:.*LeafSpec")
def test_a_part_from_torch_export_works_in_a_copy_and_is_otherwise_named(tmp_path):
    def seeded(seed):
        torch.manual_seed(seed)
        return Exported()

    model = seeded(0)
    assert hash_of(model) == hash_of(seeded(0)) != hash_of(seeded(1))
    name = save_demapper(started(model), SR, tmp_path)
    assert load_demapper(SR, tmp_path, seeded(1))(SEEN, SR).equal(model(SEEN, SR))
    for job in lambda: load_demapper(SR, tmp_path, Exported), lambda: started(name):
        with pytest.raises(nt.InputError, match=r"^head\.fixed\.0 cannot change between"):
            job()


def test_damaged_packed_state_gets_one_error(tmp_path):
    name = save_demapper(made("extra state"), SR, tmp_path)
    tensors, description = weights.read_tensors(path := tmp_path / "model.safetensors")
    tensors[".packed"] = torch.tensor([*json.dumps({"other": 1}).encode()]).byte()
    weights.write_tensors(tensors, description, path)
    with pytest.raises(nt.InputError, match="does not fit"):
        load_demapper(SR, tmp_path, name)
