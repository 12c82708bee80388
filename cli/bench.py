"""``ncma bench``: the active kernels and their speeds."""

from dataclasses import asdict
from typing import Annotated

import typer

from ncma_torch.cli import options
from ncma_torch.cli.output import note, print_json, print_table, say


def bench(
    threads: Annotated[
        int | None,
        typer.Option(
            min=1, max=1024, help="CPU threads to use; by default, as many as PyTorch takes."
        ),
    ] = None,
    seconds: Annotated[float, typer.Option(help="Seconds to spend on each measurement.")] = 0.5,
    device: options.Device = None,
    as_json: options.Json = False,
) -> None:
    """Measure the speed of the C or GPU kernels, beside plain PyTorch.

    Example: ncma bench --threads 1
    """
    import torch

    from ncma_torch.experiments.bench import run_bench

    if threads is not None:
        torch.set_num_threads(threads)
    report = run_bench(seconds, device or "cpu")
    if as_json:
        print_json(asdict(report))
        return
    rows = [
        [s.kernel, s.workload]
        + [f"{rate:,.2f} {s.unit}" for rate in (s.rate, s.twin_rate, s.core_rate) if rate]
        for s in report.speeds
    ]
    print_table(
        f"Kernels: {report.kernels}; device: {report.device}; threads: {report.threads}",
        ["Kernel", "Workload", "Speed", "Plain PyTorch", "One core"][: len(rows[0])],
        rows,
    )
    if report.device != "cpu":
        say("Every result agrees with the CPU's.")
    for operator, reason in report.fallbacks.items():
        say(f"Fell back on plain PyTorch: {operator} ({reason})")
    say("; ".join(f"{name} {value}" for name, value in report.system.items()))
    note(f"NCMA_KERNELS chooses among: {', '.join(report.available)}.")
