"""MkDocs hooks that make a site of pages written to be read in the repository."""

import os
import posixpath
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = {ROOT / "README.md": "index.md", ROOT / "CONTRIBUTING.md": "contributing.md"}
MODULES = ["ncma_torch", "ncma_torch.experiments", "ncma_torch.train", "ncma_torch.hw"]
LISTED = {".py", ".yaml", ".yml", ".toml", ".txt", ".sh", ".c", ".h", ".cff"}
# The group is the path of a relative link. Code is matched too, so as to be passed over.
LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?![a-z]+:|/)([^)#\s]+)", re.S)


def on_config(config: MkDocsConfig) -> None:
    """Takes the navigation from the tables in the README's "Manual" section."""
    manual = re.search(r"^## Manual\n(.*?)(?=^## |\Z)", read(ROOT / "README.md"), re.M | re.S)
    if not manual:
        raise PluginError("README.md has no '## Manual' section to take the navigation from")
    nav: list[Any] = [{"Home": "index.md"}]
    group, seen = nav, {"index.md"}
    for line in manual[1].splitlines():
        if line.startswith("### "):
            nav.append({line[4:]: (group := [])})
        elif line.startswith("|"):
            for link in filter(None, LINK.findall(line)):
                if link.endswith(".md") and (page := address(locate(ROOT, link))) not in seen:
                    group.append(page)
                    seen.add(page)
    nav += [page for page in PAGES.values() if page not in seen]
    config.nav = [*nav, {"Python reference": [f"reference/{name}.md" for name in MODULES]}]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Adds the reference, the pages outside docs/, and whatever else the pages link to."""
    loader = griffe.GriffeLoader(search_paths=[ROOT / "build/links"], allow_inspection=False)
    loader.load(MODULES[0], try_relative_path=False)
    for name in MODULES:
        text = reference(loader.modules_collection[name])
        files.append(File.generated(config, f"reference/{name}.md", content=text))
    for path, uri in PAGES.items():
        files.append(File.generated(config, uri, abs_src_path=str(path)))
    for page in [*PAGES, *DOCS.glob("*.md")]:
        for link in filter(None, LINK.findall(read(page))):
            add_linked(locate(page.parent, link), files, config)


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Points each link at the place of its target in the site."""
    if not (source := page.file.abs_src_path):
        return markdown

    def moved(match: re.Match[str]) -> str:
        if not match[1] or not (path := locate(Path(source).parent, match[1])).is_relative_to(ROOT):
            return match[0]
        return f"]({posixpath.relpath(address(path), posixpath.dirname(page.file.src_uri) or '.')}"

    return LINK.sub(moved, markdown)


def reference(module: griffe.Module) -> str:
    lines = [f"# {module.path}", module.docstring.value if module.docstring else ""]
    for name in sorted(map(str, module.exports), key=str.lower):
        lines.append(f"::: {module.path}.{name}")
    return "\n\n".join(lines)


def add_linked(path: Path, files: Files, config: MkDocsConfig) -> None:
    """Adds source as a listing, a folder as an index of its files, and anything else as it is."""
    if not path.exists() or not path.is_relative_to(ROOT):
        return  # MkDocs reports the link.
    if files.get_file_from_path(uri := address(path)):
        return
    title = f"# {path.relative_to(ROOT).as_posix()}\n\n"
    if path.is_dir():
        inside = sorted(child for child in path.glob("[!.]*") if child.is_file())
        for child in inside:
            add_linked(child, files, config)
        links = {p.name: posixpath.relpath(address(p), posixpath.dirname(uri)) for p in inside}
        source = {"content": title + "\n".join(f"- [{k}]({v})" for k, v in links.items())}
    elif path.suffix in LISTED:
        source = {"content": f"{title}````{path.suffix[1:]}\n{read(path)}\n````"}
    else:
        source = {"abs_src_path": str(path)}
    files.append(File.generated(config, uri, inclusion=InclusionLevel.NOT_IN_NAV, **source))


def address(path: Path) -> str:
    """The name in the site of a path in the repository."""
    if path in PAGES:
        return PAGES[path]
    listed = path.is_dir() or path.suffix in LISTED
    if path.is_relative_to(DOCS) and not listed:
        return path.relative_to(DOCS).as_posix()
    return f"repository/{path.relative_to(ROOT).as_posix()}{'.md' if listed else ''}"


def locate(folder: Path, link: str) -> Path:
    return Path(os.path.normpath(folder.resolve() / link))


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8")
