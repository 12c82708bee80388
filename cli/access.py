"""``ncma access``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ncma_torch.cli import options
from ncma_torch.cli.output import note, print_json, progress_bar, save_plot


def _preamble(help: str, default: str) -> Any:
    return Option(help=help, show_default=default, rich_help_panel="Preambles")


def _threshold(help: str) -> Any:
    return Option(help=help, rich_help_panel="SNR thresholds in dB")


def access(
    source: Annotated[
        str | None,
        Argument(metavar="[CONFIG]", help="A YAML file, or an included config: paper or crowded."),
    ] = None,
    snr: Annotated[
        str | None,
        Option(
            help="The SNR in dB of each active user, as in 6,7,9,22.",
            show_default="ten users, from 6 to 25",
        ),
    ] = None,
    shifts: Annotated[
        str | None,
        Option(
            help="The preamble that each user picks first, as its cyclic shift in samples.",
            show_default="random",
        ),
    ] = None,
    population: Annotated[
        int | None,
        Option(
            help="All devices in the cell, which polling would have to ask one by one.",
            show_default="200",
        ),
    ] = None,
    false_alarm: Annotated[
        float | None,
        Option(
            help="The probability of detecting a preamble that nobody sent.", show_default="1e-3"
        ),
    ] = None,
    persistence: Annotated[
        float | None,
        Option(
            help="The probability that a waiting user tries again in a round.", show_default="1"
        ),
    ] = None,
    max_rounds: Annotated[
        int | None, Option(help="Rounds after which a user gives up.", show_default="20")
    ] = None,
    channel: Annotated[
        str | None,
        Option(
            help="A channel model, as for ncma simulate, such as tdl-c,doppler_hz=300; but no "
            "file.",
            show_default="balanced",
        ),
    ] = None,
    antennas: options.Antennas = None,
    modulations: Annotated[
        str | None,
        Option(
            help="How the users' modulations are picked: thresholds (by SNR), search (by "
            "simulating each choice), or auto (thresholds where they suit the channel).",
            show_default="auto",
        ),
    ] = None,
    length: Annotated[
        int | None, _preamble("The preamble's length in samples; a prime.", "257")
    ] = None,
    root: Annotated[int | None, _preamble("The root of the Zadoff-Chu sequence.", "1")] = None,
    spacing: Annotated[int | None, _preamble("Samples between cyclic shifts.", "20")] = None,
    max_delay: Annotated[
        int | None, _preamble("The longest delay of a user's preamble, in samples.", "3")
    ] = None,
    weak: Annotated[
        float | None,
        _threshold("From here up to --strong a user is weak, and may join an NCMA group."),
    ] = None,
    strong: Annotated[
        float | None,
        _threshold("From here on a user is strong, and is paired with a weak one for SIC."),
    ] = None,
    qpsk: Annotated[
        float | None, _threshold("From here on, a user outside an NCMA group sends QPSK.")
    ] = None,
    qam16: Annotated[
        float | None, _threshold("From here on, a user outside an NCMA group sends 16-QAM.")
    ] = None,
    group_qpsk: Annotated[
        float | None, _threshold("From here on, a user in an NCMA group sends QPSK.")
    ] = None,
    group_qam16: Annotated[
        float | None, _threshold("From here on, a user in an NCMA group sends 16-QAM.")
    ] = None,
    code: options.Code = None,
    packet_bytes: options.PacketBytes = None,
    layout: options.Layout = None,
    trials: Annotated[
        int | None, Option(help="How many times random access is simulated.", show_default="500")
    ] = None,
    slots: Annotated[
        int | None, Option(help="Slots that are simulated for each group.", show_default="500")
    ] = None,
    list_size: options.ListSize = None,
    seed: options.Seed = None,
    config: options.SameConfig = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help="Write OUTPUT.json and OUTPUT.png. End the name in .pdf or .svg to get the figure "
            "in that format.",
        ),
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
