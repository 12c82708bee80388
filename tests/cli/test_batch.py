import pytest

from ncma_torch.experiments import decode


def test_the_keyword_and_the_key_bound_the_slots_at_once(take, tmp_path):
    (config := tmp_path / "small.yaml").write_text("batch: 7\n")
    for most, settings in (1, {"batch": 1}), (7, {"config": config}):
        sizes = []
        decode(take.recording, on_slots=lambda s, _, to=sizes: to.append(len(s.start)), **settings)
        assert sum(sizes) == 40 and max(sizes) == most


def test_the_flag_changes_no_packet(ncma, take):
    whole, parts = (ncma("decode", take.recording, "--json", *f) for f in ([], ["--batch", 3]))
    assert whole.json()["packets"] == parts.json()["packets"] != []


@pytest.mark.parametrize("command", ["decode", "evaluate", "simulate"])
def test_each_command_takes_it(command, ncma, refusal, take):
    given = ["--slots", 9, "--snr", "all=9"] if command == "simulate" else [take.recording]
    result = ncma(command, *given, "--batch", 8, "--json").json()
    assert result["config"]["batch"] == 8
    assert result["points"][0]["slots"] == (9 if command == "simulate" else 40)
    assert "batch" in refusal(command, *given, "--batch", 0)
