import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SOURCES = ("ncma_torch", "receivers", "hw", "experiments", "train", "cli", "configs")
FILES = ("setup.py", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE")
SCRIPT = """
import os, torch, ncma_torch
from ncma_torch.coding.convolutional import conv_encode
from ncma_torch.coding.viterbi import viterbi_decode
from ncma_torch.kernels.native import active_kernels

assert ncma_torch.__file__.startswith(os.getcwd())
bits = torch.tensor([1, 0, 1, 1], dtype=torch.uint8)
for _ in range(3):
    assert torch.equal(viterbi_decode(0.5 - conv_encode(bits)), bits)
print(active_kernels())
"""


def test_without_a_compiler_it_builds_uses_torch_and_warns_once(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in SOURCES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    for name in FILES:
        shutil.copy(ROOT / name, source)
    environment = os.environ | {"CC": "false", "NCMA_KERNELS": ""}

    def python(*arguments, cwd):
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    python("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--no-index", ".", cwd=source)
    with zipfile.ZipFile(next(source.glob("*.whl"))) as wheel:
        assert not [name for name in wheel.namelist() if name.endswith(".so")]
        wheel.extractall(site)
    done = python("-W", "always", "-c", SCRIPT, cwd=site)
    assert done.stdout.split() == ["torch"]
    assert done.stderr.count("has no C kernels") == 1
