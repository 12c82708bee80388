import os
import subprocess
import sys

import pytest

SCRIPT = """
import atexit, os, sys
from ncma_torch.cli.main import main
atexit.register(lambda: print("torch" in sys.modules, os.environ["OMP_WAIT_POLICY"]))
main(["--version"])
"""


@pytest.mark.parametrize("own", [None, "ACTIVE"])
def test_threads_wait_passively_unless_the_user_says_otherwise(own):
    environment = {key: value for key, value in os.environ.items() if key != "OMP_WAIT_POLICY"}
    environment |= {"OMP_WAIT_POLICY": own} if own else {}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)
    assert printed.split()[-2:] == ["False", own or "PASSIVE"]
