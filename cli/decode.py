"""``ncma decode``."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from ncma_torch.cli import options
from ncma_torch.cli.following import following
from ncma_torch.cli.output import note, progress_bar, say
from ncma_torch.cli.tables import print_files, print_signals, print_throughput
from ncma_torch.errors import unknown_choice

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Result


def decode(
    recordings: Annotated[
        list[str],
        Argument(
            help=f"{options.FILES} Raw samples may also come from a named pipe, or from standard "
            "input as -."
        ),
    ],
    phy: Annotated[
        str, Option(help="What the recording holds: ncma, or wifi for 802.11a/g frames.")
    ] = "ncma",
    receiver: Annotated[
        str | None, Option(help=f"One of {options.RECEIVERS}.", show_default="ncma")
    ] = None,
    weights: options.Weights = None,
    model: options.Model = None,
    rounds: options.Rounds = None,
    window: options.Window = None,
    bridging: options.Bridging = None,
    list_size: options.ListSize = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Write the files that the users sent into this folder."),
    ] = None,
    figure: Annotated[
        Path | None,
        Option(
            help="Draw diagnostics, such as each slot's SNR and the constellation, into this PNG, "
            "PDF or SVG file."
        ),
    ] = None,
    annotations: Annotated[
        Path | None,
        Option(
            help="Write a SigMF metadata file of this name, which marks each slot that was found."
        ),
    ] = None,
    scheme: options.Scheme = None,
    code: options.Code = None,
    packet_bytes: options.PacketBytes = None,
    message_packets: options.MessagePackets = None,
    layout: options.Layout = None,
    format: options.Format = None,
    channels: options.Channels = None,
    sample_rate: options.SampleRate = None,
    signal_rate: options.SignalRate = None,
    signal_offset: options.SignalOffset = None,
    swap_iq: options.SwapIq = None,
    config: options.Config = None,
    per_antenna: options.PerAntenna = None,
    device: options.Device = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    batch: options.Batch = None,
) -> None:
    """Find the slots in recordings, and decode their packets.

    The exit status is 1 if a file that is written to --output is incomplete.

    Example: ncma decode collision.sigmf-meta --output received --figure collision.png
    """
    settings = options.given(locals(), "recordings", "phy", "json")
    if phy not in ("ncma", "wifi"):
        raise unknown_choice("--phy", phy, ["ncma", "wifi"])
    from ncma_torch.experiments.ranks import is_first_rank, joined

    if phy == "wifi":
        from ncma_torch.cli.wifi import print_wifi

        with joined() as ranks:
            ranks.agree({"--phy": phy, "--json": json})
            ranks.agree(settings | {"recordings": recordings})
            ranks.first(lambda: print_wifi(recordings, json, settings))
        return

    from ncma_torch.cli.packet_list import PacketList
    from ncma_torch.experiments.recordings import decoding
    from ncma_torch.hw.pipes import is_pipe

    if any(map(is_pipe, recordings)):
        _follow(recordings, json, settings)
        return
    with joined() as ranks, PacketList() as packets:
        ranks.agree({"--phy": phy, "--json": json})
        if json:
            settings |= {"on_recording": packets.lines.begin, "on_slots": packets.add}
        with progress_bar("Decoding", is_first_rank()) as progress:
            result = decoding.decode(recordings, progress=progress, **settings)
        if json:
            packets.print(result, ranks)
    if is_first_rank():
        if not json:
            _print_tables(result)
        _tell_notes(result, note)
        _check_complete(result)


def _follow(pipes: list[str], json: bool, settings: dict[str, Any]) -> None:
    from ncma_torch.cli.packet_list import PacketLines
    from ncma_torch.experiments.recordings import decoding

    lines = PacketLines(json)
    with following("packets" if json else None) as out:
        result = decoding.decode(
            pipes,
            on_recording=lines.begin,
            on_slots=lambda *found: out.add(lines.of(*found)),
            on_note=out.note,
            stop=out.stop,
            **settings,
        )

        def print_totals() -> None:
            _print_tables(result)
            for point in result.points:
                say(f"In all: {point.packets['phy']:,} packet(s) in {point.slots:,} slot(s).")

        out.finish(result.model_dump(mode="json"), print_totals)
        _tell_notes(result, out.note)
    _check_complete(result)


def _print_tables(result: "Result") -> None:
    if points := [point for point in result.points if point.slots]:
        print_signals(points)
        print_throughput(points)
        print_files(result.files)


def _tell_notes(result: "Result", tell: Callable[[str], None]) -> None:
    incomplete = [file.user for file in result.files if not file.complete]
    for text in result.notes + [f"The file of user {user} is incomplete." for user in incomplete]:
        tell(text)


def _check_complete(result: "Result") -> None:
    if not all(file.complete for file in result.files):
        raise Exit(1)
