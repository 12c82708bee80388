"""Each Triton kernel against its twin: in the interpreter, and on a GPU if there is one."""

import importlib.util
import os

import pytest
import torch

from support import gpu_cases, triton_runs

pytestmark = [
    pytest.mark.skipif(not importlib.util.find_spec("triton"), reason="needs Triton"),
    pytest.mark.xdist_group("triton_twins"),
]
QUICK = ".viterbi", ".bcjr", ".ldpc", ".demap"
each_case = pytest.mark.parametrize("case", gpu_cases.cases())


@pytest.fixture(scope="module")
def interpreter():
    with triton_runs.worker(interpret=True) as process:
        yield process


def test_triton_is_not_imported_before_its_first_use(interpreter):
    modules = interpreter.submit(triton_runs.imported_with_the_operators).result()
    assert "ncma_torch.kernels.viterbi.gpu" in modules and "triton" not in modules


@each_case
def test_in_the_interpreter(case, interpreter):
    if not case.__module__.endswith(QUICK) and os.environ.get("NCMA_TEST_ALL_BINARIES") != "1":
        pytest.skip("run make gpu-proofs")
    interpreter.submit(case, "cpu").result()


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@each_case
def test_on_a_gpu(case):
    case("cuda")
