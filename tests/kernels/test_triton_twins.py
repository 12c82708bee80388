"""Each Triton kernel against its twin: in the interpreter, and on a GPU if there is one."""

import importlib.util

import pytest
import torch

from support import triton_cases as cases

pytestmark = [
    pytest.mark.skipif(not importlib.util.find_spec("triton"), reason="needs Triton"),
    pytest.mark.xdist_group("triton_twins"),
]
each_case = pytest.mark.parametrize(
    "case",
    [
        cases.viterbi_awkward,
        cases.viterbi_shapes,
        cases.packets_ragged,
        cases.bcjr_exact,
        cases.bcjr_max_log,
        cases.bcjr_shapes,
        cases.demap_users,
        cases.demap_layouts,
        cases.demap_awkward,
        cases.viterbi_per_thread,
        cases.unwanted_codewords_are_not_read,
        cases.bcjr_gradient,
        cases.demap_gradient,
        cases.ldpc_rules,
        cases.scratch_is_bounded,
        cases.offsets_past_2_31,
        cases.errors,
        cases.one_read,
        cases.other_codes_and_doubles,
    ],
)


@pytest.fixture(scope="module")
def interpreter():
    with cases.worker(interpret=True) as process:
        yield process


def test_triton_is_not_imported_before_its_first_use(interpreter):
    modules = interpreter.submit(cases.imported_with_the_operators).result()
    assert "ncma_torch.kernels.viterbi.gpu" in modules and "triton" not in modules


@each_case
def test_in_the_interpreter(case, interpreter):
    interpreter.submit(case, "cpu").result()


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@each_case
def test_on_a_gpu(case):
    case("cuda")
