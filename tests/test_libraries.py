"""A library that does not fit numpy gets one message, before the work that would need it."""

import io
import sys

import numpy as np
import pytest
from scipy.io import savemat

from ncma_torch import InputError
from ncma_torch._libraries import explained_imports
from ncma_torch.experiments import evaluate, export_demapper

NEWER = "raise ImportError('Not built') from ImportError('Upgrade numpy to >= 2.0.2\\nIt is 1.26')"
OLDER = "raise ValueError('numpy.dtype size changed, may indicate binary incompatibility')"


@pytest.fixture
def spoil(tmp_path_factory, monkeypatch):
    def put(name, code):
        (folder := tmp_path_factory.mktemp("site")).joinpath(f"{name}.py").write_text(code)
        monkeypatch.syspath_prepend(folder)
        for loaded in [each for each in sys.modules if each.partition(".")[0] == name]:
            monkeypatch.delitem(sys.modules, loaded)

    return put


@pytest.mark.parametrize("code", [NEWER, OLDER], ids=["newer", "older"])
@pytest.mark.parametrize("name", ["pandas", "scipy", "matplotlib", "contourpy"])
def test_a_sweep_is_refused_at_its_start(name, code, spoil, refusal, tmp_path):
    spoil(name, code)
    text = refusal("simulate", "--slots", 2, "--output", tmp_path / "sweep")
    assert f"{name} cannot be imported beside numpy {np.__version__}" in text
    assert f"--upgrade numpy=={np.__version__} pandas scipy matplotlib" in text
    assert name in text.partition("pip install")[2] and not list(tmp_path.iterdir())


def test_an_evaluation_in_python_too(spoil, take, tmp_path):
    spoil("pandas", NEWER)
    with pytest.raises(InputError, match=r"pandas cannot be imported .*>= 2.0.2\); get"):
        evaluate(take.recording, output=tmp_path / "a", progress=lambda *_: pytest.fail("it began"))


def test_a_file_is_not_blamed(spoil, refusal, tmp_path):
    savemat(tmp_path / "a.mat", {"rx": np.full(9, 1j)}, format="4")
    (tmp_path / "b.mat").write_bytes(b"MATLAB 7.3")
    for name, file in ("scipy", "a.mat"), ("h5py", "b.mat"):
        spoil(name, NEWER)
        assert f"{name} cannot be imported" in refusal("decode", tmp_path / file)


def test_an_export_names_what_is_broken(spoil, tmp_path):
    spoil("onnx", NEWER)
    with pytest.raises(InputError, match="onnx cannot be imported"):
        export_demapper("sr-ncma", "sr-ncma", tmp_path / "a.onnx")


def test_other_errors_stay_as_they_are(spoil):
    spoil("mine", OLDER)
    with pytest.raises(ValueError, match=r"^numpy\.dtype"), explained_imports():
        __import__("mine")
    with pytest.raises(ValueError, match=r"^Format"), explained_imports():
        savemat(io.BytesIO(), {}, format="9")
