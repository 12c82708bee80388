"""Options that several commands share, so that one concept has one name."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ncma_torch.errors import InputError

Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]
Seed = Annotated[int | None, Option(help="One seed gives one result.", show_default="0")]
PacketBytes = Annotated[
    int | None, Option(help="16 to 1,500, with the 4-byte check.", show_default="64")
]
Output = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        help="Write OUTPUT.json, .csv and .png; end it in .pdf or .svg for such a figure.",
    ),
]
Plot = Annotated[
    str | None,
    Option(
        help="total, users, stages, spectral_efficiency, per, ber or difference.",
        show_default="total",
    ),
]

_PAIRED = "To compare systems on the same slots"
Baseline = Annotated[
    str | None,
    Option(
        help="Give the paired difference of each system from this one.", rich_help_panel=_PAIRED
    ),
]
AtThroughput = Annotated[
    float | None,
    Option(
        help="Over a sweep, also the gain in dB at so many packets per slot.",
        rich_help_panel=_PAIRED,
    ),
]
AtPer = Annotated[
    float | None,
    Option(help="Or at this packet error rate, such as 0.1.", rich_help_panel=_PAIRED),
]

_RAW = "For files that do not say"
Format = Annotated[str | None, Option(help="Such as cf32_le or ci16_le.", rich_help_panel=_RAW)]
Channels = Annotated[int | None, Option(help="Interleaved antennas.", rich_help_panel=_RAW)]
SampleRate = Annotated[float | None, Option(help="Such as 5e6.", rich_help_panel=_RAW)]

_TUNING = "For signals that were recorded otherwise"
SignalRate = Annotated[
    float | None,
    Option(help="The signal's sample rate, if not the recording's.", rich_help_panel=_TUNING),
]
SignalOffset = Annotated[
    float | None,
    Option(help="Hz from the recording's centre up to the signal's.", rich_help_panel=_TUNING),
]
SwapIq = Annotated[
    bool | None,
    Option("--swap-iq/--no-swap-iq", help="The file has Q before I.", rich_help_panel=_TUNING),
]

RECEIVERS = (
    "ncma, exact, sic, mmse-sic, zf, lmmse, iterative, learned, learned-iterative, untrained"
)
Scheme = Annotated[
    str | None,
    Option(
        help="sr-ncma, dr-ncma, ncma-bpsk, ncma-qpsk, ncma-two-user, or a mix such as bpsk,16qam.",
        show_default="sr-ncma",
    ),
]
Code = Annotated[
    str | None, Option(help="The code: conv or ldpc, or as in ldpc,rate=3/4.", show_default="conv")
]
Channel = Annotated[
    str | None,
    Option(
        help="balanced, rayleigh, multipath, tdl-a to tdl-e, awgn or an .npz file; then changes "
        "such as ,delay_spread_ns=300,doppler_hz=400 or, for each user, ,doppler_hz=0/0/400",
        show_default="balanced",
    ),
]
Antennas = Annotated[int | None, Option(help="At the base station.", show_default="2")]
MessagePackets = Annotated[
    str | None, Option(help="Packets in a message, for each user.", show_default="8,16,32")
]
Impairments = Annotated[
    str | None,
    Option(
        help="none, typical or harsh; then changes such as ,frequency_offset_hz=6500",
        show_default="none",
    ),
]
Redundancy = Annotated[
    float | None, Option(help="Packets sent for each one that is needed.", show_default="2")
]
Layout = Annotated[
    str | None,
    Option(
        help="air with changes, as in air,fft_size=256,prefix=32,carriers=208; or a YAML file.",
        show_default="air",
    ),
]
_RECEIVER = "For some receivers"
Weights = Annotated[
    str | None,
    Option(
        help="learned: a file or a training's folder.",
        show_default="shipped",
        rich_help_panel=_RECEIVER,
    ),
]
SeveralWeights = Annotated[
    str | None,
    Option(
        help="learned: a file or a training's folder; or several, each with the name of its curve, "
        "as in small=runs/a,large=runs/b",
        show_default="shipped",
        rich_help_panel=_RECEIVER,
    ),
]
Model = Annotated[
    str | None, Option(help="learned: module:Class, if it is your own.", rich_help_panel=_RECEIVER)
]
SeveralModels = Annotated[
    str | None,
    Option(
        help="learned: module:Class, if your own; several with commas.", rich_help_panel=_RECEIVER
    ),
]
Rounds = Annotated[
    int | None,
    Option(help="iterative: at most so many.", show_default="6", rich_help_panel=_RECEIVER),
]
Window = Annotated[
    int | None,
    Option(help="iterative: old slots to keep.", show_default="256", rich_help_panel=_RECEIVER),
]
ListSize = Annotated[
    int | None,
    Option(help="Viterbi paths offered to the packet check, up to 256.", show_default="1"),
]
Bridging = Annotated[
    str | None, Option(help="How the MAC solves: stepwise or joint.", show_default="stepwise")
]
Device = Annotated[str | None, Option(help="cpu, cuda, cuda:1 and so on.", show_default="cpu")]
Batch = Annotated[
    int | None,
    Option(help="Slots at once; fewer need less memory.", show_default="what suits the device"),
]
Recordings = Annotated[
    list[str], Argument(help="SigMF, WAV, GNU Radio, raw, .npy or .mat; or folders of SigMF.")
]
PerAntenna = Annotated[
    bool | None,
    Option(
        "--per-antenna/--separate",
        help="Whether several files are the antennas of one recording.",
        show_default="if they have one channel each and no metadata",
    ),
]
Args = Annotated[str | None, Option(help="UHD's device address.", show_default="the rig's")]
LeadSeconds = Annotated[
    float | None, Option(help="From beacon to burst; the same for all radios.", show_default="0.05")
]
RadioRate = Annotated[float | None, Option(help="In Hz.", show_default="the rig's")]
RxGain = Annotated[float | None, Option(help="In dB.", show_default="the rig's")]
WrittenFormat = Annotated[str | None, Option(help="cf32_le or ci16_le.", show_default="cf32_le")]
Collection = Annotated[
    bool | None, Option("--collection", help="A SigMF collection, with a file for each antenna.")
]
Experiment = Annotated[
    str | None, Option(help="Take this part in an experiment: YAML, or rehearsal.")
]
Config = Annotated[str | None, Option(help="A YAML file of settings; flags go on top.")]
Equations = Annotated[bool, Option("--equations", help="Also show their error rates.")]


def given(arguments: dict[str, Any], *others: str) -> dict[str, Any]:
    """Of a command's arguments, the settings that go on top of its config."""
    return {key: value for key, value in arguments.items() if key not in others}


def one_config(argument: str | None, option: str | None) -> str | None:
    if argument and option:
        raise InputError(f"give one config, got {argument} and --config {option}")
    return argument or option
