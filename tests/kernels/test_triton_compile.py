"""Every binary that the launch code can ask for compiles, with no spills and 64-bit offsets."""

import importlib.util
import os

import pytest

from support.triton_cases import worker
from support.triton_compile import TARGETS, compile_all

pytestmark = [
    pytest.mark.skipif(not importlib.util.find_spec("triton"), reason="needs Triton"),
    pytest.mark.xdist_group("triton_compile"),
]
EVERY = os.environ.get("NCMA_TEST_ALL_BINARIES") == "1"
BINARIES = {
    "viterbi": 3,
    "viterbi_packets": 3,
    "bcjr": 6,
    "demap": 8,
    "bcjr_backward": 2,
    "demap_backward": 8,
    "ldpc": 1,
}
# These do not grow with the batch.
SMALL = {
    "antennas",
    "users",
    "joint_points",
    "prior_rows",
    "equation_count",
    "streams",
    "mask",
    "user_points",
}


@pytest.fixture(scope="module")
def compiler():
    with worker(interpret=False) as process:
        yield process


def share(operator, target):
    """The calls to compile. ``NCMA_TEST_ALL_BINARIES=1`` takes minutes, and leaves out none."""
    usual = operator in ("viterbi", "viterbi_packets", "bcjr", "demap") and target != "sm_75"
    if EVERY or usual:
        return slice(None)
    if target != "sm_75" and (target != "sm_80" or operator not in ("ldpc", "bcjr_backward")):
        pytest.skip("set NCMA_TEST_ALL_BINARIES=1")
    return {"demap": slice(7, 8), "bcjr": slice(2, 3)}.get(
        operator.removesuffix("_backward"), slice(1)
    )


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("operator", BINARIES)
def test_compiles(operator, target, compiler):
    part = share(operator, target)
    reports = compiler.submit(compile_all, operator, target, False, part).result()
    assert len(reports) == (BINARIES[operator] if part == slice(None) else 1)
    check(reports)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("operator", ["viterbi", "viterbi_packets"])
def test_a_frame_in_each_thread_takes_25_warp_instructions_a_step(operator, target, compiler):
    reports = compiler.submit(compile_all, operator, target, True, share("", target)).result()
    assert reports and all(report["constants"]["PER_THREAD"] for report in reports)
    check(reports)
    for report in reports if target != "gfx942" else ():
        # The traceback comes unrolled, and then step by step for what remains.
        forward, *unrolled, traceback = report["looped"]
        assert len(unrolled) <= 1 and sum(unrolled) <= 4 * traceback, report
        assert 4 * 64 < forward + traceback <= 25 * 32, report


def check(reports):
    for report in reports:
        assert len(report["spills"]) >= 2 and not any(report["spills"]), report
        assert report["shared"] <= 48 << 10, report
        assert report["arguments"] | report["truncated"] <= SMALL, report
        assert not report["unwidened"], report
        # AMD's buffer instructions take 32-bit offsets, so they may read only the constellations.
        assert report["buffers"] <= {"sent_real", "sent_imag"}, report
