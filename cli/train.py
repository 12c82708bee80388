"""``ncma train``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ncma_torch.cli import options
from ncma_torch.cli.output import note, notes_once, print_json, print_table, progress_bar, say


def train(
    output: Annotated[Path, Option("--output", "-o", help="A folder for weights and logs.")],
    source: Annotated[
        str | None,
        Argument(
            metavar="[CONFIG]",
            help="A YAML file, or an included config: quick, sr-ncma or sr-ncma-iterative.",
        ),
    ] = None,
    config: options.SameConfig = None,
    scheme: options.Scheme = None,
    code: options.Code = None,
    model: Annotated[
        str | None,
        Option(
            help="The network: grid (sees the whole frame), symbol (one resource element at a "
            "time), or your own as module:Class.",
            show_default="grid",
        ),
    ] = None,
    receiver: Annotated[
        str | None,
        Option(
            help="The receiver that it is trained in: learned or learned-iterative.",
            show_default="learned",
        ),
    ] = None,
    weights: Annotated[
        str | None,
        Option(
            help="Weights to fine-tune: a file, a training's folder, or an included model (learned "
            "or learned-iterative)."
        ),
    ] = None,
    recordings: Annotated[
        list[str] | None, Option(help="Train on this recording or folder; may be repeated.")
    ] = None,
    validation: Annotated[
        list[str] | None,
        Option(
            help="With --recordings: validate on this recording or folder, and never train on it; "
            "may be repeated."
        ),
    ] = None,
    antennas: Annotated[
        int | None,
        Option(
            help="Use a random choice of this many antennas in each recorded slot.",
            show_default="all",
        ),
    ] = None,
    pick: options.Pick = None,
    labels: Annotated[
        str | None,
        Option(
            help="The receiver whose decoded packets serve as labels, where the sent ones are "
            "unknown.",
            show_default="ncma",
        ),
    ] = None,
    snr: Annotated[
        str | None,
        Option(
            help="Add noise to recorded slots, from low to high dB below the users' mean power, as "
            "in 2,10."
        ),
    ] = None,
    bits: Annotated[str | None, Option(help=options.BITS)] = None,
    layout: options.Layout = None,
    loss: Annotated[
        str | None,
        Option(
            help="The cross-entropy of the demapper's LLRs (llr), or of those after a BCJR decoder "
            "(decoded).",
            show_default="llr",
        ),
    ] = None,
    steps: Annotated[
        int | None,
        Option(help="Optimiser steps. Raise it to extend a finished run.", show_default="500"),
    ] = None,
    batch: Annotated[
        int | None, Option(help="Slots in each step, for each process.", show_default="16")
    ] = None,
    learning_rate: Annotated[
        float | None, Option(help="The peak of the schedule.", show_default="0.01")
    ] = None,
    optimizer: Annotated[
        str | None,
        Option(
            help="One of torch.optim's, with any arguments, as in sgd,momentum=0.9.",
            show_default="adam",
        ),
    ] = None,
    schedule: Annotated[
        str | None,
        Option(
            help="The learning rate's schedule: cosine, constant, step, exponential or plateau, "
            "with any arguments, as in plateau,patience=2.",
            show_default="cosine",
        ),
    ] = None,
    gradient_clip: Annotated[
        float | None,
        Option(help="The largest norm of the gradient; 0 for no limit.", show_default="0.1"),
    ] = None,
    best_by: Annotated[
        str | None,
        Option(
            help="Keep the best weights by loss, mutual_information, packet_error_rate or "
            "throughput.",
            show_default="loss",
        ),
    ] = None,
    precision: Annotated[
        str | None,
        Option(help="The floating-point precision: 32, bf16-mixed or 16-mixed.", show_default="32"),
    ] = None,
    validate_every: Annotated[
        int | None,
        Option(help="Steps between validations. Each also saves a checkpoint.", show_default="100"),
    ] = None,
    validation_batches: Annotated[
        int | None,
        Option(help="Batches of 16 simulated slots in each validation.", show_default="16"),
    ] = None,
    validation_share: Annotated[
        float | None,
        Option(
            help="The share of the recorded slots that is held out, without --validation.",
            show_default="0.1",
        ),
    ] = None,
    recordings_share: Annotated[
        float | None,
        Option(
            help="The share of the batches that is recorded, if the config also has simulated "
            "ones.",
            show_default="0.5",
        ),
    ] = None,
    channel: Annotated[
        str | None,
        Option(
            help="The channel model of the simulated slots, as for ncma simulate.",
            show_default="multipath",
        ),
    ] = None,
    impairments: Annotated[
        str | None,
        Option(
            help="The radio impairments of the simulated slots: none, typical or harsh.",
            show_default="harsh",
        ),
    ] = None,
    packet_bytes: options.PacketBytes = None,
    message_packets: options.MessagePackets = None,
    format: options.Format = None,
    channels: options.Channels = None,
    sample_rate: options.SampleRate = None,
    signal_rate: options.SignalRate = None,
    signal_offset: options.SignalOffset = None,
    swap_iq: options.SwapIq = None,
    per_antenna: options.PerAntenna = None,
    seed: options.Seed = None,
    device: options.Device = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Train a neural demapper, and compare it with the analytic one.

    Run it again with the same --output to resume.

    Example: ncma train quick --output mine
    """
    settings = options.given(locals(), "source", "config", "json")
    from ncma_torch.experiments.ranks import is_first_rank
    from ncma_torch.train import running
    from ncma_torch.train.course import MEASURES, measure

    def report(measures: dict[str, Any]) -> None:
        learned, analytic = (measures[name]["loss"] for name in ("learned", "analytic"))
        if is_first_rank():
            note(f"Step {measures['step']:,}: loss {learned:.4f}, analytic {analytic:.4f}")

    # Sums of gradients depend on the number of threads.
    with (
        notes_once("warning: ") as print_notes,
        progress_bar("Training", is_first_rank(), fixed_threads=True) as progress,
    ):
        done = running.train(
            options.one_config(source, config), progress=progress, on_validation=report, **settings
        )
    if not is_first_rank():
        return
    print_notes(done.notes)
    if json:
        best = {"best": done.best and str(done.best), "best_step": done.best_step}
        print_json(
            {"weights": str(done.weights), "history": done.history, "notes": done.notes} | best
        )
        return
    slots = " and ".join(f"{n:,} {name}" for name, n in done.history[-1].get("slots", {}).items())
    print_table(
        f"Validation{f' on {slots} slots' if slots else ''}: learned (analytic) demapper",
        ["Step", "Loss", "Mutual information", "Packet error rate", "Packets per slot", ""],
        (
            [
                row["step"],
                *(_cell(measure(row, key), measure(row, key, "analytic")) for key in MEASURES),
                "best" * (row["step"] == done.best_step),
            ]
            for row in done.history
        ),
    )
    own = f" --model {done.model}" * (":" in done.model)
    say(f"Use it with: --receiver {done.receiver} --weights {done.weights}{own}")
    if done.best is not None:
        say(f"The weights that validated best, at step {done.best_step:,}: --weights {done.best}")
    say(f"Curves: tensorboard --logdir {output}")


def _cell(learned: float | None, analytic: float | None) -> str:
    return "" if learned is None else f"{learned:.4f} ({analytic:.4f})"
