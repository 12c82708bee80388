"""The report, in Markdown. It names no user and no host."""

import os
import sys
from collections import Counter
from pathlib import Path

from support.gpu_check import FAILED, ROOT


def prepare(path):
    """A report that could not be written is refused before the work."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        sys.exit(f"gpu-check: cannot write {path}: {error.strerror}")
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        sys.exit(f"gpu-check: cannot write {path}; name another file with --report")


def write(path, system, results, seconds):
    """Returns the summary."""
    states = Counter(result.state for result in results)
    counts = ", ".join(f"{count} {state}" for state, count in states.items()) or "Nothing ran"
    lines = ["# make gpu-check", "", f"{counts}, in {seconds:.0f} s.", ""]
    lines += [f"- {name}: {value}" for name, value in system.items()]
    lines += _table(
        "Speeds",
        ["Job or kernel", "Workload", "Unit", "Speed", "Torch twin", "One core"],
        [
            [s["kernel"], s["workload"], s["unit"]]
            + [_figure(s[rate]) for rate in ("rate", "twin_rate", "core_rate")]
            for s in (result.speed for result in results if result.speed)
        ],
    )
    lines += _table(
        "Checks",
        ["Step", "Check", "Result", "Seconds", "Detail"],
        [
            [r.step, r.check, r.state, f"{r.seconds:.1f}", r.detail.rpartition("\n")[2][:300]]
            for r in results
        ],
    )
    for result in results:
        if result.state == FAILED:
            lines += ["", f"## {result.step}: {result.check}", "", "```", result.detail, "```"]
    text = "\n".join(lines)
    for folder, name in (ROOT, "."), (sys.prefix, "PYTHON"), (Path.home(), "~"):
        text = text.replace(f"{folder}/", f"{name}/")
    temporary = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        temporary.write_text(text + "\n", encoding="utf-8")
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    return f"{counts}, in {seconds:.0f} s. The report is {path}"


def _figure(rate):
    return f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"


def _table(title, head, rows):
    rows = [head, ["---"] * len(head), *rows] if rows else []
    lines = ["| " + " | ".join(cell.replace("|", "/") for cell in row) + " |" for row in rows]
    return ["", f"## {title}", "", *lines] if rows else []
