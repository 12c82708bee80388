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
            help=f"{options.FILES} Subfolders are searched too.",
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
        int | None,
        Option(
            help="Evaluate every choice of this many of the recorded antennas.",
            show_default="all at once",
        ),
    ] = None,
    pick: options.Pick = None,
    snr: Annotated[
        str | None,
        Option(
            help="Add white noise this many dB below the users' mean power; or sweep it, as in "
            "0:12:2 (start:stop:step)."
        ),
    ] = None,
    repeats: Annotated[
        int | None, Option(help="How many times the added noise is drawn.", show_default="1")
    ] = None,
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
            help=f"{options.BITS} They are treated as codewords XOR a known scrambling (a cover "
            "sequence), which the receiver removes; so coded receivers can be tested on it.",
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
        Option(
            help="A YAML file of settings, or a result's JSON file to run it again. Flags override "
            "it."
        ),
    ] = None,
    group_by: Annotated[
        str | None,
        Option(
            help="Sum the results over groups of recordings: folder, or a key of their SigMF "
            "metadata.",
            show_default="all together",
        ),
    ] = None,
    baseline: options.Baseline = None,
    at_throughput: options.AtThroughput = None,
    at_per: options.AtPer = None,
    plot: options.Plot = None,
    stage: Annotated[str | None, Option(help=options.STAGE, show_default="phy")] = None,
    equations: options.Equations = False,
    output: options.Output = None,
    device: options.Device = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    batch: options.Batch = None,
) -> None:
    """Compare receivers on the same recordings.

    If the sent packets are known, they are checked. Otherwise a packet counts if its CRC holds.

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
