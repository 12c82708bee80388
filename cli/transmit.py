"""``ncma transmit``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ncma_torch.cli import options
from ncma_torch.cli.output import note, print_json, print_table, say, status_line
from ncma_torch.errors import InputError


def transmit(
    file: Annotated[
        Path | None, Argument(help="The file to send. Without one, random packets are sent.")
    ] = None,
    user: Annotated[str, Option(help="Which user of --scheme this is: A, B, C and so on.")] = "A",
    frequency: Annotated[
        float | None, Option(help="The centre frequency in Hz. It has no default.")
    ] = None,
    gain: Annotated[
        float | None, Option(help="The transmit gain in dB. It has no default.")
    ] = None,
    seconds: Annotated[float | None, Option(help="Stop after this many seconds.")] = None,
    timing: Annotated[
        str | None,
        Option(
            help="What times the slots: beacon (the base station's) or shared (a PPS signal that "
            "all radios get).",
            show_default="beacon",
        ),
    ] = None,
    radio: Annotated[
        str | None,
        Option(
            help="The radio's setup: a YAML file, n210, n210-pps, b210, x310 or simulated.",
            show_default="n210",
        ),
    ] = None,
    args: options.Args = None,
    sample_rate: options.RadioRate = None,
    rx_gain: options.RxGain = None,
    experiment: options.Experiment = None,
    redundancy: options.Redundancy = None,
    scheme: options.Scheme = None,
    code: options.Code = None,
    packet_bytes: options.PacketBytes = None,
    message_packets: options.MessagePackets = None,
    layout: options.Layout = None,
    lead_seconds: options.LeadSeconds = None,
    seed: options.Seed = None,
    json: options.Json = False,
) -> None:
    """Transmit with a USRP, as one user.

    Do so only with a licence, or over cables. The exit status is 1 if it does not succeed.

    Example: ncma transmit a.txt --user A --frequency 2.585e9 --gain 20 --radio simulated
    """
    settings = options.given(locals(), "file", "experiment", "json")
    if experiment and any(
        value is not None
        for value in (file, gain, seconds, timing, radio, args, rx_gain, redundancy)
    ):
        raise InputError(
            "with --experiment, the radio, its gain and the packets come from the config"
        )
    from ncma_torch.experiments.radios.experiment import transmit_experiment
    from ncma_torch.experiments.radios.on_air import transmit_packets

    with status_line() as show:
        settings["watch"] = lambda seconds: show(f"{seconds:.1f} s")
        done = (
            transmit_experiment(experiment, **settings)
            if experiment
            else transmit_packets(file, **settings)
        )
    if json:
        print_json(asdict(done))
    else:
        columns = [
            "Slots",
            *(f"Bursts {what}" for what in done.bursts),
            "Beacons missed",
            "Offset (Hz)",
        ]
        offset = "" if done.frequency_offset_hz is None else f"{done.frequency_offset_hz:+z,.0f}"
        print_table(
            f"User {user}",
            columns,
            [[done.slots, *done.bursts.values(), done.missed_beacons, offset]],
        )
        if done.complete is not None:
            say(f"{file} is {'through' if done.complete else 'NOT through'}.")
    for text in done.notes + [f"Stopped early: {done.stopped}."] * bool(done.stopped):
        note(text)
    if done._interrupt:
        note("To send it all, run it again; for a file, restart the base station first.")
        raise done._interrupt
    # A file's failed bursts are repeated, but those of random packets are not.
    if failed := done.complete is None and sum(done.bursts.values()) - done.bursts["sent"]:
        note(f"{failed:,} burst(s) did not go out; raise --lead-seconds or lower --sample-rate.")
    if failed or done.complete is False or not done.slots or done.stopped:
        raise Exit(1)
