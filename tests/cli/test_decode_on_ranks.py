import json

import pytest

from support.processes import on_two_ranks

SCRIPT = """
import contextlib, sys
from torch import distributed
from ncma_torch.cli.main import main

distributed.init_process_group("gloo")
rank = distributed.get_rank()
for flags in ["--list-size", str(1 + rank)], ["--json"] * rank:
    with contextlib.redirect_stderr(sys.stdout):
        try:
            main(["decode", sys.argv[1], *flags])
        except SystemExit as stop:
            assert stop.code == 2
"""


@pytest.mark.slow
def test_ranks_with_differing_flags_are_refused(take, tmp_path):
    (script := tmp_path / "ranks.py").write_text(SCRIPT)
    printed = on_two_ranks(take.recording, program=[script])
    assert "list_size is 1 on rank 0 and 2 on rank 1" in printed
    assert "--json is False on rank 0 and True on rank 1" in printed


@pytest.mark.slow
def test_the_first_rank_alone_decodes_wifi(take, tmp_path):
    flags = "--phy=wifi", "--json", "--annotations", tmp_path / "marked"
    assert json.loads(on_two_ranks("decode", take.recording, *flags))["frames"] == []
    assert (tmp_path / "marked.sigmf-meta").is_file()
