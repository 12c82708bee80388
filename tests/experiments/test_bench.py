import math

import pytest

from ncma_torch.coding.viterbi import viterbi_decode
from ncma_torch.errors import InputError
from ncma_torch.experiments.bench import run_bench
from ncma_torch.experiments.workloads.decoders import noisy_frames


def test_it_times_the_chosen_kernels_and_prints_nothing(monkeypatch, capsys):
    monkeypatch.setenv("NCMA_KERNELS", "generic")
    report = run_bench(0)
    assert (report.kernels, report.threads, report.available[-1]) == ("generic", 1, "torch")
    assert {s.kernel for s in report.speeds} == {
        "viterbi",
        "bcjr max-log",
        "bcjr exact with gradient",
        "demap max-log",
        "demap exact",
    }
    assert all(0 < s.rate < math.inf and s.runs == 2 for s in report.speeds)
    assert capsys.readouterr() == ("", "")


def test_the_frames_have_the_error_rate_of_this_code_at_3_db():
    bits, llr = noisy_frames(1000, 1000)
    assert 2.5e-4 < (viterbi_decode(llr) != bits).float().mean() < 5e-4


@pytest.mark.parametrize("seconds", [-1, math.nan, math.inf, "1"])
def test_a_bad_duration_is_refused(seconds):
    with pytest.raises(InputError, match="seconds must be"):
        run_bench(seconds)
