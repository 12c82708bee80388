"""Runs every example in the README and the docs, in order, page by page.

Long sweeps and trainings are cut short. Blocks with no language need hardware or install things.
"""

import doctest
import importlib
import re
import shlex
import textwrap
from pathlib import Path

import pytest

import ncma_torch as nt
from ncma_torch import experiments, hw, train
from ncma_torch.experiments.settings.layouts import LayoutConfig
from support.public_files import save_renew_mat

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
SCRIPTS = {path.read_text() for path in ROOT.glob("examples/*.py")}
MODULES = nt, experiments, hw, train
SHORTER = {
    "simulate": "--slots 4",
    "train": "--steps 1 --batch 1",
    "access": "--slots 100",
    "evaluate": "--repeats 1",
    "bench": "--seconds 0",
}
RENEW = "rx_mimo_data_08_02.mat"
REAL = {"qam16-3": "qam16/qam16-3", "qam16-5": "qam16/qam16-5", "wifi.dat": "wifi/cable-36.ci16"}


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        if words := shlex.split(line, comments=True):
            yield words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, ncma, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for name in "a.txt", "b.txt", "c.txt":
        Path(name).write_text(f"This is {name}.\n" * 20)
    for before, language, block in re.findall(r"([^\n]*)\n\n *```(\w+)\n(.*?)```", text, re.S):
        block = textwrap.dedent(block)
        if block in SCRIPTS:  # test_tutorials.py runs these.
            continue
        if RENEW in block:
            save_renew_mat(request.getfixturevalue("real_data"), RENEW)
        for name, source in REAL.items():
            if name in block:
                for path in request.getfixturevalue("real_data").glob(f"{source}*"):
                    link = Path(name if "." in name else path.name)
                    link.exists() or link.symlink_to(path)
        if saved := re.search(r"`([\w.-]+\.(py|yaml))`:$", before):
            Path(saved[1]).write_text(block)
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "yaml":
            Path("layout.yaml").write_text(block)
            assert LayoutConfig.load("layout.yaml") == LayoutConfig.load("renew-two-users")
        elif language == "sh":
            for words in commands(block):
                if words[0] == "make":
                    assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
                    continue
                command, *arguments = words[words.index("ncma") + 1 :]  # Without any torchrun.
                done = ncma(command, *arguments, *SHORTER.get(command, "").split())
                assert done.status == 0, f"{shlex.join(words)}\n{done.err}"


@pytest.mark.parametrize("page", [*PAGES, ROOT / "ncma.sigmf-ext.md"], ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_manual_lists_every_page_and_every_public_name():
    readme, api = (ROOT / "README.md").read_text(), (ROOT / "docs/api.md").read_text()
    assert all(f"docs/{page.name}" in readme for page in PAGES[2:])
    names = [name for module in MODULES for name in module.__all__]
    assert [name for name in names if f"`{name}`" not in api] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_needs_no_plugin_to_be_read(page):
    assert not re.search(r"^(--8<--|!!! |:::)", page.read_text(), re.M)


def test_every_public_name_has_an_example():
    public = [getattr(module, name) for module in MODULES for name in module.__all__]
    assert [each.__name__ for each in public if ">>>" not in (each.__doc__ or "")] == []


def test_docstring_examples(tmp_path_factory, monkeypatch):
    runner = doctest.DocTestRunner(verbose=False)
    for folder in "ncma_torch", "receivers", "hw", "experiments", "train":
        for path in (ROOT / folder).rglob("*.py"):
            if ">>>" in path.read_text():
                name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
                module = importlib.import_module(f"ncma_torch.{name.removeprefix('ncma_torch.')}")
                for docstring in doctest.DocTestFinder().find(module):
                    if docstring.examples:
                        monkeypatch.chdir(tmp_path_factory.mktemp("example"))
                        runner.run(docstring)
    assert not runner.failures
    assert runner.tries >= 20
