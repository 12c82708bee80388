"""Exported demappers against the package's own, in onnxruntime and in plain torch."""

import copy
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import onnx
import onnxruntime
import pytest
import torch
from torch import nn

import ncma_torch as nt
from ncma_torch._torch_internals import as_if_exporting
from ncma_torch.experiments import export_demapper, load_demapper, save_demapper

SCHEME, LAYOUT = nt.Scheme.named("sr-ncma"), nt.air_layout()
FROZEN = Path(__file__).parents[1] / "frozen"
pytestmark = pytest.mark.xdist_group("export")


def received():
    """Seven slots: still, distorted, slow, fast, and one far above every SNR of training."""
    generator, parts = torch.Generator().manual_seed(7), []
    slow, fast = (nt.Fading("tdl-c", delay_spread_ns=300, doppler_hz=hz) for hz in (150, 900))
    for count, snr, channel, radios in (
        (1, 10, "balanced", "none"),
        (2, 25, "balanced", "typical,backoff_db=0"),
        (1, 25, slow, "none"),
        (2, 20, fast, "typical"),
        (1, 65, "balanced", "none"),
    ):
        payload = torch.randint(256, (count, 4, 60), generator=generator, dtype=torch.uint8)
        sent = nt.transmit(payload, SCHEME)
        air = nt.waveform_link(sent, snr, generator=generator, channel=channel, impairments=radios)
        parts.append(nt.find_slots(air.samples, LAYOUT, users=3).observation)
    return nt.Observation.cat(parts)


@pytest.fixture(scope="module")
def seen():
    seen = received()
    moving, distorted = seen.pilots.motion.doppler.any(-1), seen.distortion.found()
    assert len(seen.y) == 7 and moving.any() and (distorted & ~moving).any()
    assert not distorted.all()
    return seen


@pytest.fixture(scope="module")
def prior():
    llr = 2 * torch.randn(7, 2, 22, 48, generator=torch.Generator().manual_seed(1))
    llr[0, 0, 0] = torch.inf
    return nt.Prior(llr, torch.tensor([[1, 6]] * 6 + [[8, 0]]))


def as_if_trained(model):
    generator = torch.Generator().manual_seed(0)
    for weight in model.parameters():
        weight.data += 0.1 * torch.randn(weight.shape, generator=generator)
    if isinstance(model, nt.GridDemapper):
        model.highest_snr.fill_(1e4)
    return model


class Own(nn.Module):
    """A user's model: ours inside, complex arithmetic, usual layers, and ``len``."""

    def __init__(self):
        super().__init__()
        self.inner = as_if_trained(nt.SymbolDemapper(SCHEME, width=4))
        self.turn = nn.Parameter(torch.tensor(1 + 0.1j))
        with torch.random.fork_rng():
            torch.manual_seed(0)
            layers = nn.Conv2d(6, 4, 3, padding=1), nn.BatchNorm2d(4), nn.GELU(), nn.Dropout()
            self.net = nn.Sequential(*layers, nn.GroupNorm(2, 4), nn.Conv2d(4, 11, 1))

    def forward(self, observation, scheme):
        y, h = observation.y * self.turn, observation.h
        matched = (
            torch.einsum("ntkru,ntkr->nutk", h.conj(), y) / (1 + h.abs().mean((3, 4)))[:, None]
        )
        features = torch.cat([matched.real, matched.imag], 1).view(len(y), 6, *y.shape[1:3])
        return self.inner(replace(observation, y=y), scheme) + self.net(features.tanh())


def runner(file):
    if file.path.suffix == ".pt2":
        module = torch.export.load(file.path).module()
        return lambda *given: module(**file.inputs(*given))
    session = onnxruntime.InferenceSession(file.path, providers=["CPUExecutionProvider"])
    return lambda *given: torch.from_numpy(session.run(["llr"], file.inputs(*given))[0])


def assert_alike(found, wanted, share=2e-3):
    """Each slot's largest error, against its own LLRs' mean size."""
    assert found.shape == wanted.shape
    sure = wanted.abs() > 1e20
    assert found[sure].sign().equal(wanted[sure].sign())
    apart, sizes = (found - wanted).abs().where(~sure, 0), wanted.abs().where(~sure, 0)
    errors = apart.amax((1, 2, 3)) / sizes.mean((1, 2, 3))
    print("largest errors", apart.amax((1, 2, 3)).tolist(), "over the mean size", errors.tolist())
    assert (errors < share).all()


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    model, folder = Own(), tmp_path_factory.mktemp("own")
    before = copy.deepcopy(model.state_dict())
    files = [export_demapper(model, SCHEME, folder / name) for name in ("own.onnx", "own.pt2")]
    assert model.training and model.turn.requires_grad
    torch.testing.assert_close(model.state_dict(), before, rtol=0, atol=0)
    assert sorted(os.listdir(folder)) == ["own.onnx", "own.pt2"]
    return model.eval(), files


WITHOUT_US = """
import sys
sys.modules["ncma_torch"] = None
import onnxruntime, torch
session, module = onnxruntime.InferenceSession("own.onnx"), torch.export.load("own.pt2").module()
found = []
for inputs in torch.load(sys.argv[1]):
    arrays = {name: tensor.numpy() for name, tensor in inputs.items()}
    found.append([torch.from_numpy(session.run(["llr"], arrays)[0]), module(**inputs)])
torch.save(found, sys.argv[1])
"""


@torch.no_grad()
def test_both_files_give_our_llrs_where_the_package_cannot_be_imported(own, seen, tmp_path):
    (model, files), batches = own, [seen, seen[3:4]]
    torch.save([files[1].inputs(batch) for batch in batches], passed := tmp_path / "passed.pt")
    subprocess.run([sys.executable, "-c", WITHOUT_US, passed], cwd=files[0].path.parent, check=True)
    for batch, both in zip(batches, torch.load(passed), strict=True):
        for llr in both:
            assert_alike(llr, model(batch, SCHEME))


def test_a_file_says_what_it_takes(own):
    file = own[1][0]
    onnx.checker.check_model(model := onnx.load(file.path))
    about = json.loads({each.key: each.value for each in model.metadata_props}["ncma.json"])
    assert about == file.metadata and about["equations"] == list(SCHEME.equation_names)
    assert list(about["inputs"]) == [
        *("y", "h", "noise_var", "distortion_gain", "distortion_level", "distortion_rest")
    ]
    described = {name: each["shape"] for name, each in (about["inputs"] | about["outputs"]).items()}
    assert described == {
        value.name: [n.dim_param or n.dim_value for n in value.type.tensor_type.shape.dim]
        for value in (*model.graph.input, *model.graph.output)
    }
    assert described["h"] == ["slots", 22, 48, 2, 3, 2]
    used = {name for node in model.graph.node for name in node.input}
    assert {constant.name for constant in model.graph.initializer} <= used
    assert {node.domain for node in model.graph.node} == {""}
    for each in own[1]:
        assert str(Path(nt.__file__).parent).encode() not in each.path.read_bytes()


@torch.no_grad()
def test_the_ideal_links_slots_fit_too_and_others_are_refused(own, prior):
    (model, (file, _)), generator = own, torch.Generator().manual_seed(0)
    payload = torch.randint(256, (4, 4, 60), generator=generator, dtype=torch.uint8)
    ideal = nt.ideal_link(payload, SCHEME, 10, generator=generator)
    assert_alike(runner(file)(ideal), model(ideal, SCHEME))
    with pytest.raises(nt.InputError, match=r"y of shape \[4, 22, 48, 2\], got \[4, 22, 48, 1\]"):
        file.inputs(nt.ideal_link(payload, SCHEME, 10, generator=generator, antennas=1))
    with pytest.raises(nt.InputError, match="prior=True"):
        file.inputs(ideal, prior[:4])


@torch.no_grad()
def test_a_grid_demapper_with_feedback_runs_in_onnxruntime(seen, prior, tmp_path):
    model = as_if_trained(nt.GridDemapper(SCHEME, rounds=1, width=4, feedback=True)).eval()
    file = export_demapper(model, SCHEME, tmp_path / "grid.onnx", prior=True)
    run, wanted = runner(file), model(seen, SCHEME, prior)
    exact = nt.JointDemapper("exact")(seen, SCHEME, prior)
    assert (wanted == exact).flatten(1).all(1).tolist() == [False] * 6 + [True]
    assert_alike(run(seen, prior), wanted)
    assert_alike(run(seen[:1]), model(seen[:1], SCHEME))
    with pytest.raises(nt.InputError, match="needs pilots"):
        file.inputs(replace(seen, pilots=None))


@torch.no_grad()
def test_following_without_sorting_the_slots_gives_the_same(seen):
    model = as_if_trained(nt.GridDemapper(SCHEME, rounds=1, width=4, follow=True)).eval()
    # In single precision, the rounding in a slow user's filter would hide a small fault.
    model, seen = model.double(), seen.to("cpu", torch.float64)
    with as_if_exporting():
        found = model(seen, SCHEME)
    assert_alike(found, model(seen, SCHEME), share=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "suffix"),
    [
        ("learned", ".onnx"),
        ("learned", ".pt2"),
        ("learned-iterative", ".onnx"),
        ("weights-1", ".onnx"),
    ],
)
@torch.no_grad()
def test_shipped_and_released_weights(name, suffix, seen, prior, tmp_path):
    weights = name if name.startswith("learned") else FROZEN / f"{name}.safetensors"
    model = load_demapper(SCHEME, weights)
    file = export_demapper(weights, SCHEME, tmp_path / f"model{suffix}", prior=model.feedback)
    run = runner(file)
    print(file.path.stat().st_size, "bytes; error in the check", file.error)
    for rows in slice(None), slice(4, 5):
        given = seen[rows], prior[rows] if model.feedback else None
        assert_alike(run(*given), model(given[0], SCHEME, given[1]), share=0.02)


class Faulty(nn.Module):
    def __init__(self, change):
        super().__init__()
        self.change = change

    def forward(self, observation, scheme):
        llr = observation.y.real.sum(-1)[:, None].expand(-1, 11, -1, -1)
        return self.change(llr, observation.y)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda llr, y: llr if llr.max() > 0 else -llr, "reads values.*test_export.py, line"),
        (lambda llr, y: llr * llr[llr > 0].mean(), "reads values with aten.index"),
        (lambda llr, y: torch.from_numpy(llr.numpy().copy()), "calls numpy"),
        (lambda llr, y: llr + torch.randn(48), "random numbers with aten.randn"),
        (lambda llr, y: llr * y.acosh().real.mean(), "aten.acosh.* on complex values"),
        (lambda llr, y: llr * torch.linalg.svdvals(y.real).mean(), "svd.*ONNX does not have"),
        (lambda llr, y: llr if len(y) > 2 else -llr, "other steps for another number of slots"),
        (lambda llr, y: llr * 1 if len(y) < 5 else -llr, "differ by 200% on a new batch of 5"),
        (lambda llr, y: llr if len(y) < 5 else torch.cat([llr[:4], -llr[4:]]), "differ by 200%"),
        (lambda llr, y: llr + y.nothing, "AttributeError at test_export.py, line"),
    ],
)
def test_what_no_file_can_hold_is_named_and_nothing_is_lost(change, words, seen, tmp_path):
    (path := tmp_path / "model.onnx").write_text("old")
    with pytest.raises(nt.InputError, match=f"cannot export Faulty: .*{words}"):
        export_demapper(Faulty(change), SCHEME, path, observation=seen[0], overwrite=True)
    assert os.listdir(tmp_path) == ["model.onnx"] and path.read_text() == "old"


def test_a_file_that_appears_during_the_export_stays(seen, tmp_path):
    path = tmp_path / "model.pt2"
    model = Faulty(lambda llr, y: llr * path.write_text("new"))
    with pytest.raises(nt.InputError, match="exists"):
        export_demapper(model, SCHEME, path, observation=seen[0])
    assert os.listdir(tmp_path) == ["model.pt2"] and path.read_text() == "new"


def test_progress_is_reported_to_the_end(seen, tmp_path):
    model, calls = Faulty(lambda llr, y: llr), []
    settings = {"observation": seen[0], "progress": lambda *call: calls.append(call)}
    export_demapper(model, SCHEME, tmp_path / "model.pt2", **settings)
    assert len(calls) > 2 and calls == [(n + 1, len(calls)) for n in range(len(calls))]


def test_bad_arguments_are_refused(seen, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old.pt2").touch()
    save_demapper(Own(), SCHEME, "own.safetensors")
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    for changes, words in [
        ({"path": "model.txt"}, r"\.onnx or \.pt2"),
        ({"path": "old.pt2"}, "exists"),
        ({"path": "model.onnx"}, r"onnxscript: pip install 'ncma-torch\[export\]'"),
        ({"model": None}, "model must be"),
        ({"model": "absent.safetensors"}, "absent"),
        ({"model": "own.safetensors"}, r"load_demapper\(scheme, 'own.safetensors', '.*:Own'\)"),
        ({"antennas": 0}, "antennas"),
        ({"antennas": 2, "observation": seen}, "leave those out"),
        ({"observation": seen[:0]}, "no slots"),
        ({"prior": -1}, "prior"),
        ({"scheme": "16qam,16qam,16qam"}, "the limit is"),
    ]:
        given = {"model": nt.JointDemapper(), "scheme": SCHEME, "path": "model.pt2"} | changes
        with pytest.raises(nt.InputError, match=words):
            export_demapper(**given)
    assert sorted(os.listdir()) == ["old.pt2", "own.safetensors"]
