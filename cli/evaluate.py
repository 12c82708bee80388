"""``ncma evaluate``."""

from typing import Annotated

from typer import Argument, Option

from ncma_torch.cli import options
from ncma_torch.cli.evaluation_report import print_evaluation
from ncma_torch.cli.output import notes_once, print_json, progress_bar, save_plot


def evaluate(
    recordings: Annotated[
        list[str] | None,
        Argument(
            help="SigMF, WAV, GNU Radio, raw, .npy or .mat; or folders of SigMF, to any depth.",
            show_default="those that --config names",
        ),
    ] = None,
    receiver: Annotated[
        str | None, Option(help=f"One or more of {options.RECEIVERS}.", show_default="ncma")
    ] = None,
    weights: options.SeveralWeights = None,
    model: options.SeveralModels = None,
    rounds: options.Rounds = None,
    window: options.Window = None,
    bridging: options.Bridging = None,
    list_size: options.ListSize = None,
    antennas: Annotated[
        int | None, Option(help="Try every choice of so many channels.", show_default="all at once")
    ] = None,
    pick: Annotated[str | None, Option(help="Use only these channels, such as 0,3.")] = None,
    snr: Annotated[
        str | None, Option(help="Add noise so many dB below the mean user; or start:stop:step.")
    ] = None,
    repeats: Annotated[int | None, Option(help="Draws of the noise.", show_default="1")] = None,
    shared_noise: Annotated[
        bool | None,
        Option(
            "--shared-noise/--own-noise",
            help="Whether all recordings get the same draw of noise.",
            show_default="each its own",
        ),
    ] = None,
    seed: options.Seed = None,
    scheme: options.Scheme = None,
    code: options.Code = None,
    packet_bytes: options.PacketBytes = None,
    message_packets: options.MessagePackets = None,
    layout: options.Layout = None,
    bits: Annotated[
        str | None,
        Option(
            help="The bits of an uncoded capture: a .npy file, or 'decided' from all its channels.",
            show_default="NAME.bits.npy",
        ),
    ] = None,
    format: options.Format = None,
    channels: options.Channels = None,
    sample_rate: options.SampleRate = None,
    signal_rate: options.SignalRate = None,
    signal_offset: options.SignalOffset = None,
    swap_iq: options.SwapIq = None,
    per_antenna: options.PerAntenna = None,
    config: Annotated[
        str | None,
        Option(help="A YAML file of settings, or a result's JSON to run again; flags go on top."),
    ] = None,
    group_by: Annotated[
        str | None,
        Option(
            help="Pool the recordings by folder, or by a key of their metadata.",
            show_default="all together",
        ),
    ] = None,
    baseline: options.Baseline = None,
    at_throughput: options.AtThroughput = None,
    at_per: options.AtPer = None,
    plot: options.Plot = None,
    stage: Annotated[
        str | None, Option(help="That of the plot and the gain.", show_default="phy")
    ] = None,
    equations: options.Equations = False,
    output: options.Output = None,
    device: options.Device = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    batch: options.Batch = None,
) -> None:
    """Compare receivers on the same recordings, with or without the truth.

    Example: ncma evaluate collision.sigmf-meta --receiver ncma,sic,mmse-sic

    A test set: ncma evaluate test --receiver ncma,iterative --baseline ncma --group-by folder
    """
    settings = options.given(locals(), "recordings", "equations", "json", "output", "overwrite")
    from ncma_torch.experiments.ranks import joined
    from ncma_torch.experiments.recordings import evaluation

    claim = evaluation.evaluation_claim(output, overwrite)
    with joined() as ranks, ranks.holding([[claim]]):
        with notes_once() as print_notes, progress_bar("Evaluating", not ranks.rank) as progress:
            result = evaluation.evaluate(recordings or None, progress=progress, **settings)

        def show() -> None:
            if output is not None:
                result._write(output, claim)
            if json:
                print_json(result.model_dump(mode="json"))
            elif result.points:
                print_evaluation(result, equations)
            print_notes(result.notes)
            if output is not None and result.points:
                save_plot(result, claim)

        ranks.first(show)
