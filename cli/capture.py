"""``ncma capture``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from ncma_torch.cli import options
from ncma_torch.cli.output import note, print_json, say, status_line
from ncma_torch.cli.tables import print_signals, print_throughput

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Point


def capture(
    name: Annotated[
        Path, Argument(help="The SigMF recording to write; with --experiment, a folder.")
    ],
    seconds: Annotated[float | None, Option(help="How long to record.")] = None,
    radio: Annotated[
        str | None,
        Option(
            help="The radio's setup: a YAML file, n210-pair, b210, x310 or simulated.",
            show_default="n210-pair",
        ),
    ] = None,
    args: options.Args = None,
    frequency: Annotated[
        float | None, Option(help="The centre frequency in Hz.", show_default="from --radio")
    ] = None,
    sample_rate: options.RadioRate = None,
    rx_gain: options.RxGain = None,
    format: options.WrittenFormat = None,
    collection: options.Collection = None,
    live: Annotated[bool | None, Option("--live", help="Decode while recording.")] = None,
    list_size: options.ListSize = None,
    beacon_gain: Annotated[
        float | None,
        Option(
            help="Transmit the timing beacons that users follow, at this gain in dB. It needs "
            "--frequency."
        ),
    ] = None,
    experiment: options.Experiment = None,
    scheme: options.Scheme = None,
    code: options.Code = None,
    packet_bytes: options.PacketBytes = None,
    message_packets: options.MessagePackets = None,
    layout: options.Layout = None,
    lead_seconds: options.LeadSeconds = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Record with a USRP, as the base station.

    The exit status is 1 if the radio or the disk ends it early.

    Example: ncma capture take --seconds 1 --radio simulated --live
    """
    settings = options.given(locals(), "name", "experiment", "json")
    from ncma_torch.experiments.radios import on_air
    from ncma_torch.experiments.radios.experiment import capture_experiment

    with status_line() as show:

        def watch(seconds: float, point: "Point | None") -> None:
            users = [
                f"{user} {each.signal.snr_db:.1f} dB, {each.throughput['phy']:.2f} a slot"
                for user, each in (point.users.items() if point else ())
                if each.signal
            ]
            show(" | ".join([f"{seconds:.1f} s", *users]))

        if experiment is None:
            parts = [on_air.capture(name, watch=watch, **settings)]
        else:
            parts = capture_experiment(name, experiment, watch=watch, **settings)
    if json:
        print_json({"recordings": [part.model_dump(mode="json") for part in parts]})
    else:
        if points := [part.live for part in parts if part.live and part.live.slots]:
            print_signals(points)
            print_throughput(points)
        for part in parts:
            say(
                f"Wrote {part.samples:,} samples to {part.recording}"
                if part.samples
                else "Wrote nothing"
            )
    for text in dict.fromkeys(text for part in parts for text in part.notes):
        note(text)
    if interrupt := parts[-1]._interrupt:
        interrupt.add_note(
            "What was written is kept. To record more, run it again under another name."
            if any(part.samples for part in parts)
            else "Nothing was recorded."
        )
        raise interrupt
    if any(part._failed for part in parts):
        raise Exit(1)
