"""``ncma demo``."""

import tempfile
from pathlib import Path
from typing import Annotated

from typer import Option

from ncma_torch.cli import options
from ncma_torch.cli.output import print_json, print_table, say


def demo(
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help="A folder for the recording, the files and a figure.",
            show_default="a temporary one",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Send three files at once, and get them back from the collided recording.

    Example: ncma demo --output demo
    """
    from ncma_torch import active_kernels
    from ncma_torch.experiments.demo import SNR_DB, run_demo

    folder = output or Path(tempfile.mkdtemp(prefix="ncma-demo-"))
    results = run_demo(folder, figure := folder / "diagnostics.png", overwrite)
    if json:
        dumps = {name: result.model_dump(mode="json") for name, result in results.items()}
        print_json({"kernels": active_kernels(), "figure": str(figure), "results": dumps})
        return
    rows = []
    for name, result in results.items():
        direct, known = result.points[0].packets.values()
        states = ["whole" if file.complete else "incomplete" for file in result.files]
        rows.append(
            [name, direct, known - direct, f"{result.points[0].throughput['phy']:.2f}", *states]
        )
    print_table(
        f"Three users sent a file each, at once: {result.points[0].slots} slots of SR-NCMA at "
        f"{SNR_DB} dB, on two antennas",
        ["Receiver", "Direct", "By bridging", "Packets per slot", "File A", "File B", "File C"],
        rows,
    )
    say(f"Decoded on the {active_kernels()} kernels. The recording and the files are in {folder}")
    say(f"Figure: {figure}")
