"""A kernel that cannot run says why, and the reason is the true one."""

import functools
import sys
from types import SimpleNamespace
from unittest import mock

import pytest
import torch

from ncma_torch.kernels import gpu

triton = pytest.importorskip("triton")


@pytest.fixture(autouse=True)
def fresh(monkeypatch):
    monkeypatch.setattr(gpu, "has_triton", functools.cache(gpu.has_triton.__wrapped__))
    monkeypatch.setattr(gpu, "failures", {})


def fails(name, launch):
    """What an operator gives when its kernel is ``launch``."""

    def launcher(values):
        gpu.launch(f"{name}.gpu_kernel.run", 1, values)
        return "kernel"

    launcher.__name__ = name
    with mock.patch.object(gpu, "_kernel", lambda _: {(1,): lambda *_, **__: launch()}):
        return gpu.or_twin(lambda _: "twin")(launcher)(torch.ones(1))


@pytest.mark.parametrize("version", ["3.2.0", "3.4.0+git1a2b"])
def test_an_old_triton_is_told_once_which_is_needed(version, monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", SimpleNamespace(__version__=version))
    with pytest.warns(RuntimeWarning, match=r"this is Triton 3\.[24].*Triton 3\.5 or") as caught:
        assert fails("one", int) == fails("other", int) == "twin"
    assert len(caught) == 1 and "compiler" not in str(caught[0].message)


@pytest.mark.parametrize("version", ["3.5.0", "3.10.1", "4.0.0"])
def test_later_ones_serve(version, monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", SimpleNamespace(__version__=version))
    assert fails("one", int) == "kernel"


@pytest.mark.parametrize("compiler", ["/no/such/cc", "false"])
def test_a_missing_or_failing_c_compiler_is_one_warning(compiler, monkeypatch, tmp_path):
    from triton.runtime.build import compile_module_from_src

    monkeypatch.setenv("CC", compiler)
    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    with pytest.warns(RuntimeWarning, match="needs a C compiler") as caught:
        for name in "one", "other":
            assert fails(name, functools.partial(compile_module_from_src, "", name)) == "twin"
    assert len(caught) == 1


def test_each_kernel_that_does_not_compile_is_named_and_the_others_go_on():
    from triton.backends.compiler import GPUTarget

    @triton.jit
    def faulty():
        no_such_name()  # noqa: F821

    def build():
        triton.compile(triton.compiler.ASTSource(faulty, {}), GPUTarget("cuda", 80, 32))

    with pytest.warns(RuntimeWarning) as caught:
        found = [fails("one", build), fails("other", build), fails("sound", int)]
    assert found == ["twin", "twin", "kernel"] and [*gpu.failures] == ["one", "other"]
    for name, warning in zip(gpu.failures, caught, strict=True):
        text = str(warning.message)
        assert f"{name}.gpu_kernel.run does not compile" in text and "no_such_name" in text
        assert "C compiler" not in text


def test_the_fault_of_earlier_work_is_not_blamed_on_the_next_kernel(monkeypatch):
    fault = mock.Mock(side_effect=RuntimeError("an illegal memory access was encountered"))
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: False)
    monkeypatch.setattr(torch.cuda, "synchronize", fault)
    with pytest.raises(RuntimeError, match="illegal memory access"):
        fails("innocent", fault)
    assert not gpu.failures


@pytest.mark.skipif(bool(torch.version.cuda or torch.version.hip), reason="may have a driver")
def test_without_a_driver_no_kernel_works():
    with pytest.warns(RuntimeWarning, match="driver") as caught:
        assert not gpu.works(torch.device("cpu"))
    assert "C compiler" not in str(caught[0].message)
