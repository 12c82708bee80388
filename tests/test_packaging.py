"""What the package declares, and what a type checker sees of it."""

import ast
import re
import runpy
import subprocess
import sys
import sysconfig
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import setuptools

ROOT = Path(__file__).parents[1]
FOLDERS = ("ncma_torch", "receivers", "hw", "experiments", "train", "cli")


def test_the_dependencies_are_what_the_package_imports():
    imported = set()
    for path in (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {name.name.partition(".")[0] for name in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    imported -= {*sys.stdlib_module_names, "ncma_torch", "triton", "uhd", "h5py"}
    imported -= {"onnx", "onnxscript", "onnxruntime"}  # The extra `export`.
    providers = packages_distributions()
    needed = {providers[name][0].lower() for name in imported}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", line)[0].lower() for line in project["dependencies"]}
    assert declared - {"tensorboard"} == needed  # Lightning imports that one for us.


def test_a_change_to_any_c_file_builds_the_kernels_again(monkeypatch):
    declared = {}
    monkeypatch.setattr(setuptools, "setup", lambda **given: declared.update(given))
    monkeypatch.chdir(ROOT)
    runpy.run_path("setup.py")
    (kernels,) = declared["ext_modules"]
    files = {path.as_posix() for path in Path("ncma_torch").rglob("*.[ch]")}
    assert {*kernels.sources, *kernels.depends} == files


def test_the_manual_has_each_line_that_the_install_check_runs():
    script = (ROOT / "tests/check_install.sh").read_text()
    manual = "\n".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))
    starts = [start for _, start in re.findall(r"""from_the_manual (["'])(.*)\1""", script)]
    assert [len(re.findall(f"^{start}", manual, re.M)) for start in starts] == [1, 1]


@pytest.mark.slow
def test_a_type_checker_resolves_a_script_in_another_folder(tmp_path):
    if not Path(sysconfig.get_path("purelib"), "ncma_torch_links.pth").exists():
        pytest.skip("this environment was not made by make")
    (tmp_path / "mine.py").write_text(
        "import ncma_torch as nt\nfrom ncma_torch.experiments import simulate\n"
        "reveal_type(simulate().points[0].slots)\nreveal_type(nt.Scheme.named('bpsk').users)\n"
    )
    cache = ROOT / "build/links/.mypy_cache"
    command = [sys.executable, "-m", "mypy", "--cache-dir", cache, "mine.py"]
    command += ["--config-file", ROOT / "pyproject.toml"]  # So that the cache of make lint serves.
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    found = re.findall(r'Revealed type is "(.*)"', done.stdout.replace("builtins.", ""))
    assert (done.returncode, found) == (0, ["int", "tuple[str, ...]"]), done.stdout
