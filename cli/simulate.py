"""``ncma simulate``."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ncma_torch.cli import options
from ncma_torch.cli.comparison import print_comparison
from ncma_torch.cli.output import notes_once, print_json, progress_bar, save_plot
from ncma_torch.cli.tables import print_equations, print_throughput

if TYPE_CHECKING:
    from ncma_torch.experiments.claims import Claim
    from ncma_torch.experiments.counting.results import Result

_STOP = "When a point ends"


def simulate(
    configs: Annotated[
        list[str] | None,
        Argument(help="YAML files, shipped names or results. With several, OUTPUT is a folder."),
    ] = None,
    config: Annotated[str | None, Option(help="The same as one of the arguments.")] = None,
    scheme: options.Scheme = None,
    code: options.Code = None,
    receiver: Annotated[
        str | None,
        Option(
            help=f"One or more of {options.RECEIVERS}, perfect, interference-free, limit, tdma, "
            "tdma-best.",
            show_default="ncma",
        ),
    ] = None,
    weights: options.SeveralWeights = None,
    model: options.SeveralModels = None,
    rounds: options.Rounds = None,
    window: options.Window = None,
    bridging: options.Bridging = None,
    list_size: options.ListSize = None,
    link: Annotated[str | None, Option(help="ideal or waveform.", show_default="ideal")] = None,
    channel: options.Channel = None,
    impairments: options.Impairments = None,
    antennas: options.Antennas = None,
    snr: Annotated[
        str | None,
        Option(
            help="dB for each user, one of which may be start:stop:step; or all=0,1,5",
            show_default="all=0:8:2",
        ),
    ] = None,
    ebn0: Annotated[str | None, Option(help="The same as Eb/N0, in place of --snr.")] = None,
    uncoded: Annotated[
        bool | None,
        Option(
            "--uncoded/--no-uncoded",
            help="Count bit errors before decoding.",
            show_default="on awgn",
        ),
    ] = None,
    slots: Annotated[
        int | None, Option(help="At most so many.", show_default="4000", rich_help_panel=_STOP)
    ] = None,
    errors: Annotated[
        int | None, Option(help="So many packets are lost.", rich_help_panel=_STOP)
    ] = None,
    interval: Annotated[
        float | None, Option(help="The 95% interval is this narrow.", rich_help_panel=_STOP)
    ] = None,
    packet_bytes: options.PacketBytes = None,
    message_packets: options.MessagePackets = None,
    layout: options.Layout = None,
    sample_rate: Annotated[float | None, Option(help="In Hz.", show_default="5e6")] = None,
    seed: options.Seed = None,
    baseline: options.Baseline = None,
    at_throughput: options.AtThroughput = None,
    at_per: options.AtPer = None,
    plot: options.Plot = None,
    stage: Annotated[
        str | None, Option(help="That of the plot and the gain.", show_default="mac")
    ] = None,
    equations: options.Equations = False,
    output: options.Output = None,
    device: options.Device = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    batch: options.Batch = None,
) -> None:
    """Simulate throughput. Run it again with the same OUTPUT to resume.

    Example: ncma simulate --scheme sr-ncma --receiver ncma,sic,mmse-sic --snr=0,0,0:6:2 -o sweep
    """
    settings = options.given(locals(), "configs", "config", "equations", "json")
    from ncma_torch.experiments.ranks import is_first_rank
    from ncma_torch.experiments.sweeps.simulation import simulate_each

    sources, results = [*(configs or []), *([config] if config else [])], {}

    def show(name: str, result: "Result", claim: "Claim | None") -> None:
        results[name] = result.model_dump(mode="json")
        if not json:
            print_throughput(result.points, result.config)
            print_comparison(result.points, result)
        if equations and not json:
            print_equations(result.points, result.config)
        print_notes(result.notes)
        if claim is not None:
            save_plot(result, claim)

    try:
        with notes_once() as print_notes, progress_bar("Simulating", is_first_rank()) as progress:
            simulate_each(sources or [None], progress=progress, on_result=show, **settings)
    finally:  # After an interrupt too.
        if json and results:
            print_json({"results": results} if len(sources) > 1 else results.popitem()[1])
