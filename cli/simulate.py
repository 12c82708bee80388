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

_STOP = "When to stop at each SNR"


def simulate(
    configs: Annotated[
        list[str] | None,
        Argument(
            help="YAML files, included configs such as ladder, or results' JSON files to run "
            "again. Flags override them. With several, --output is a folder."
        ),
    ] = None,
    config: options.SameConfig = None,
    scheme: options.Scheme = None,
    code: options.Code = None,
    receiver: Annotated[
        str | None,
        Option(
            help=f"One or more of {options.RECEIVERS}. For reference: perfect (knows the channel), "
            "interference-free, limit (the bound for any code of this length), tdma, "
            "tdma-best (with the best modulation).",
            show_default="ncma",
        ),
    ] = None,
    weights: options.SeveralWeights = None,
    model: options.SeveralModels = None,
    rounds: options.Rounds = None,
    window: options.Window = None,
    bridging: options.Bridging = None,
    list_size: options.ListSize = None,
    link: Annotated[
        str | None,
        Option(
            help="ideal gives the receiver the true channel. waveform simulates the samples, so "
            "the receiver must synchronise and estimate it.",
            show_default="ideal",
        ),
    ] = None,
    channel: options.Channel = None,
    impairments: options.Impairments = None,
    antennas: options.Antennas = None,
    snr: Annotated[
        str | None,
        Option(
            help="The SNR in dB for each user, one of which may be a range start:stop:step, as in "
            "0,0,0:6:2; or for all users, as in all=0:8:2 or all=0,1,5.",
            show_default="all=0:8:2",
        ),
    ] = None,
    ebn0: Annotated[
        str | None, Option(help="Eb/N0 in dB, in place of --snr and written in the same way.")
    ] = None,
    uncoded: Annotated[
        bool | None,
        Option(
            "--uncoded/--no-uncoded",
            help="Also count the bit errors before the decoder.",
            show_default="only with --channel awgn",
        ),
    ] = None,
    slots: Annotated[
        int | None,
        Option(help="Stop after this many slots.", show_default="4000", rich_help_panel=_STOP),
    ] = None,
    errors: Annotated[
        int | None, Option(help="Stop once this many packets are lost.", rich_help_panel=_STOP)
    ] = None,
    interval: Annotated[
        float | None,
        Option(
            help="Stop once the throughput's 95% interval is this narrow, in packets per slot.",
            rich_help_panel=_STOP,
        ),
    ] = None,
    packet_bytes: options.PacketBytes = None,
    message_packets: options.MessagePackets = None,
    layout: options.Layout = None,
    sample_rate: options.SimulatedRate = None,
    seed: options.Seed = None,
    baseline: options.Baseline = None,
    at_throughput: options.AtThroughput = None,
    at_per: options.AtPer = None,
    plot: options.Plot = None,
    stage: Annotated[str | None, Option(help=options.STAGE, show_default="mac")] = None,
    equations: options.Equations = False,
    output: options.Output = None,
    device: options.Device = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    batch: options.Batch = None,
) -> None:
    """Simulate throughput and error rates against SNR.

    Run it again with the same --output to resume.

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
