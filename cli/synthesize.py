"""``ncma synthesize``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ncma_torch.cli import options
from ncma_torch.cli.output import print_json, progress_bar, say


def synthesize(
    output: Annotated[Path, Option("--output", "-o", help="The name of the SigMF recording.")],
    files: Annotated[
        list[Path] | None, Argument(help="The files to send, one for each user.")
    ] = None,
    scheme: options.Scheme = None,
    code: options.Code = None,
    snr: Annotated[
        str | None,
        Option(
            help="The SNR in dB for each user, as in 4,4,6; or for all, as in all=10.",
            show_default="all=10",
        ),
    ] = None,
    channel: options.Channel = None,
    impairments: options.Impairments = None,
    antennas: options.Antennas = None,
    redundancy: options.Redundancy = None,
    slots: Annotated[
        int | None,
        Option(
            help="How many slots to record. Without files, they hold random packets.",
            show_default="as needed",
        ),
    ] = None,
    gap: Annotated[
        int | None, Option(help="Idle samples between slots.", show_default="160")
    ] = None,
    packet_bytes: options.PacketBytes = None,
    message_packets: options.MessagePackets = None,
    layout: options.Layout = None,
    sample_rate: options.SimulatedRate = None,
    format: options.WrittenFormat = None,
    collection: options.Collection = None,
    seed: options.Seed = None,
    config: options.Config = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Simulate a recording of users who send at once.

    The sent packets are saved beside it, for ncma evaluate and ncma train.

    Example: ncma synthesize a.txt b.txt c.txt --snr 4,4,6 --impairments typical -o collision
    """
    settings = options.given(locals(), "files", "json")
    from ncma_torch.experiments.recordings import synthesis

    with progress_bar("Synthesizing") as progress:
        made = synthesis.synthesize(files or [], progress=progress, **settings)
    if json:
        print_json(asdict(made) | {"recording": str(made.recording), "truth": str(made.truth)})
    else:
        say(f"Wrote {made.slots:,} slots to {made.recording}, with the truth in {made.truth}")
