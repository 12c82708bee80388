"""Every binary that the launch code can ask for compiles, with no spills and 64-bit offsets."""

import importlib.util
import os

import pytest

from support import gpu_cases
from support.triton_compile import TARGETS, compile_all
from support.triton_runs import worker

pytestmark = [
    pytest.mark.skipif(not importlib.util.find_spec("triton"), reason="needs Triton"),
    pytest.mark.xdist_group("triton_compile"),
]
EVERY = os.environ.get("NCMA_TEST_ALL_BINARIES") == "1"
OPERATORS = gpu_cases.operators()
SAMPLE = {"sm_75": "viterbi", "sm_80": "demap_observed", "sm_90": "detect", "gfx942": "bridge"}


@pytest.fixture(scope="module")
def compiler():
    with worker(interpret=False) as process:
        yield process


def share(operator, target):
    """By default one call for each target. All of them take many minutes."""
    if not EVERY and SAMPLE[target] != operator:
        pytest.skip("run make gpu-proofs")
    return slice(None if EVERY else 1)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("operator", OPERATORS)
def test_compiles(operator, target, compiler):
    part = share(operator, target)
    check(operator, compiler.submit(compile_all, operator, target, False, part).result())


@pytest.mark.parametrize("target", TARGETS)
def test_a_frame_in_each_thread_takes_25_warp_instructions_a_step(target, compiler):
    operator = "viterbi"
    part = slice(1) if target == "sm_75" and not EVERY else share(operator, target)
    reports = compiler.submit(compile_all, operator, target, True, part).result()
    assert all(report["name"] == "by_thread" for report in reports)
    check(operator, reports)
    for report in reports if target != "gfx942" else ():
        # The traceback comes unrolled, and then step by step for what remains.
        forward, *unrolled, traceback = report["looped"]
        assert len(unrolled) <= 1 and sum(unrolled) <= 4 * traceback, report
        assert 4 * 64 < forward + traceback <= 25 * 32, report


@pytest.mark.parametrize("operator", ["viterbi", "viterbi_packets"])
def test_a_frame_in_each_warp_takes_40_instructions_a_step(operator, compiler):
    (report,) = compiler.submit(compile_all, operator, "sm_90", False, slice(1)).result()
    assert 20 < report["looped"][0] <= 40 and not report["shared"], report


def check(operator, reports):
    small = gpu_cases.module_of(operator).SMALL
    assert reports
    for report in reports:
        assert len(report["spills"]) >= 2 and not any(report["spills"]), report
        assert report["shared"] <= 48 << 10, report
        assert report["arguments"] | report["truncated"] <= small, report
        assert not report["unwidened"], report
        assert report["buffers"] <= small, report  # These AMD instructions take 32-bit offsets.
