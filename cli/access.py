"""``ncma access``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ncma_torch.cli import options
from ncma_torch.cli.output import note, print_json, progress_bar, save_plot


def _preamble(help: str, default: str) -> Any:
    return Option(help=help, show_default=default, rich_help_panel="Preambles")


def _threshold(help: str) -> Any:
    return Option(help=help, rich_help_panel="Thresholds in dB")


def access(
    source: Annotated[
        str | None,
        Argument(metavar="[CONFIG]", help="A YAML file, or a shipped name: paper, crowded."),
    ] = None,
    snr: Annotated[
        str | None, Option(help="dB, one for each active user.", show_default="ten, 6 to 25")
    ] = None,
    shifts: Annotated[
        str | None, Option(help="Each user's first cyclic shift.", show_default="random")
    ] = None,
    population: Annotated[
        int | None, Option(help="Devices that polling must ask.", show_default="200")
    ] = None,
    false_alarm: Annotated[
        float | None, Option(help="For each unused preamble and round.", show_default="1e-3")
    ] = None,
    persistence: Annotated[
        float | None, Option(help="Chance of a retry in each round.", show_default="1")
    ] = None,
    max_rounds: Annotated[int | None, Option(help="Then give up.", show_default="20")] = None,
    channel: Annotated[
        str | None,
        Option(help="A drawn one, as for simulate: tdl-c,doppler_hz=300", show_default="balanced"),
    ] = None,
    antennas: Annotated[int | None, Option(help="At the base station.", show_default="2")] = None,
    modulations: Annotated[
        str | None,
        Option(help="How to pick them: auto, thresholds or search.", show_default="auto"),
    ] = None,
    length: Annotated[int | None, _preamble("Samples; a prime.", "257")] = None,
    root: Annotated[int | None, _preamble("Of the Zadoff-Chu sequence.", "1")] = None,
    spacing: Annotated[int | None, _preamble("Samples between cyclic shifts.", "20")] = None,
    max_delay: Annotated[int | None, _preamble("A user's latest arrival, in samples.", "3")] = None,
    weak: Annotated[float | None, _threshold("Users below it are weak.")] = None,
    strong: Annotated[float | None, _threshold("Users from it on are strong.")] = None,
    qpsk: Annotated[float | None, _threshold("For QPSK alone.")] = None,
    qam16: Annotated[float | None, _threshold("For 16-QAM alone.")] = None,
    group_qpsk: Annotated[float | None, _threshold("For QPSK in a group.")] = None,
    group_qam16: Annotated[float | None, _threshold("For 16-QAM in a group.")] = None,
    code: options.Code = None,
    packet_bytes: options.PacketBytes = None,
    layout: options.Layout = None,
    trials: Annotated[int | None, Option(help="Runs of random access.", show_default="500")] = None,
    slots: Annotated[int | None, Option(help="Simulated per group.", show_default="500")] = None,
    list_size: options.ListSize = None,
    seed: options.Seed = None,
    config: Annotated[str | None, Option(help="The same as the argument.")] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Write OUTPUT.json and .png; or end it in .pdf or .svg."),
    ] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Admit users by random access, group them, and compare with TDMA, SIC and polling.

    Example: ncma access paper --output results/access
    """
    changes = options.given(locals(), "source", "config", "output", "overwrite", "json")
    from ncma_torch.cli.access_report import print_access
    from ncma_torch.experiments.access.running import simulate_access
    from ncma_torch.experiments.claims import Claim
    from ncma_torch.experiments.counting.results import output_paths

    config = options.one_config(source, config)
    with Claim(output_paths(output)[::2] if output else [], overwrite) as claim:
        with progress_bar("Simulating groups") as progress:
            result = simulate_access(config, progress=progress, **changes)
        if output:
            result._write(output, claim)
            save_plot(result, claim)
    if json:
        print_json(result.model_dump(mode="json"))
    else:
        print_access(result)
    for text in result.notes:
        note(text)
