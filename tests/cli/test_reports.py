"""The figures in the tables are those of the result."""

from ncma_torch.cli.comparison import print_comparison
from ncma_torch.cli.evaluation_report import print_evaluation
from ncma_torch.experiments import evaluate, simulate, synthesize


def row_of(name, text):
    return [line.split() for line in text.splitlines() if line.startswith(name)][-1]


def test_a_loss_in_db_keeps_its_sign(capsys):
    compared = {"receiver": "ncma,zf", "baseline": "ncma", "at_throughput": 1}
    result = simulate(scheme="ncma-two-user", snr="all=-8:8:4", slots=64, **compared)
    print_comparison(result.points, result)
    (gain,) = result.gains
    assert gain.gain_db < -0.1
    assert row_of("zf", capsys.readouterr().out)[1] == f"{gain.gain_db:.2f}"


def test_many_rows_are_shown_as_the_mean_over_the_noise(tmp_path, capsys):
    for name in "ab":
        synthesize([], tmp_path / name, slots=2, snr="all=30", packet_bytes=16, seed=ord(name))
    result = evaluate(tmp_path, snr="-30,-29,-28,-27,-26,-25,40,41,42")
    print_evaluation(result, equations=False)
    # Three levels in nine deliver all four packets, and the others none.
    assert row_of(result.points[0].recording, capsys.readouterr().out)[-1] == "1.33"
