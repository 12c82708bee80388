"""Options that several commands share, so that one concept has one name."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ncma_torch.errors import InputError

Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]
Seed = Annotated[
    int | None,
    Option(
        help="Seed of the random numbers. The same seed gives the same result.", show_default="0"
    ),
]
PacketBytes = Annotated[
    int | None,
    Option(help="Bytes in a packet, including its 4-byte CRC: 16 to 1,500.", show_default="64"),
]
Output = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        help="Write OUTPUT.json, OUTPUT.csv and OUTPUT.png. End the name in .pdf or .svg to "
        "get the figure in that format.",
    ),
]
Plot = Annotated[
    str | None,
    Option(
        help="What the figure shows: total or users (throughput), stages (before and after "
        "bridging), spectral_efficiency, per, ber, or difference (from --baseline).",
        show_default="total",
    ),
]

_PAIRED = "Comparing receivers on the same slots"
Baseline = Annotated[
    str | None,
    Option(
        help="A receiver's name, or a curve's title. Show how much each of the others differs "
        "from it, slot by slot, with a 95% interval.",
        rich_help_panel=_PAIRED,
    ),
]
AtThroughput = Annotated[
    float | None,
    Option(
        help="Also show each curve's SNR gain over the baseline, in dB, at this many packets "
        "per slot.",
        rich_help_panel=_PAIRED,
    ),
]
AtPer = Annotated[
    float | None,
    Option(
        help="Also show that gain at this packet error rate, such as 0.1.", rich_help_panel=_PAIRED
    ),
]

_RAW = "Files without metadata"
Format = Annotated[
    str | None,
    Option(
        help="The sample format, such as cf32_le (complex float32) or ci16_le (complex int16).",
        rich_help_panel=_RAW,
    ),
]
Channels = Annotated[
    int | None, Option(help="How many antennas are interleaved in the file.", rich_help_panel=_RAW)
]
SampleRate = Annotated[
    float | None,
    Option(help="The recording's sample rate in Hz, such as 5e6.", rich_help_panel=_RAW),
]

_TUNING = "Recordings that need resampling, retuning or an I/Q swap"
SignalRate = Annotated[
    float | None,
    Option(
        help="The transmitter's sample rate in Hz, if it differs from the recording's.",
        rich_help_panel=_TUNING,
    ),
]
SignalOffset = Annotated[
    float | None,
    Option(
        help="The signal's centre frequency minus the recording's, in Hz.", rich_help_panel=_TUNING
    ),
]
SwapIq = Annotated[
    bool | None,
    Option("--swap-iq/--no-swap-iq", help="The file has Q before I.", rich_help_panel=_TUNING),
]

RECEIVERS = (
    "ncma (the paper's), exact (the same with exact LLRs), iterative, sic, mmse-sic, zf, lmmse, "
    "learned (with a neural demapper), learned-iterative, untrained"
)
FILES = "Files of IQ samples (SigMF, WAV, GNU Radio, raw, .npy or .mat), or folders of SigMF files."
STAGE = (
    "Where the figure and the gain count packets: mud (decoded directly), phy (also those solved "
    "from XORs within a slot) or mac (also those solved across slots)."
)
BITS = (
    "The bits that an uncoded capture sent: a .npy file, or decided to estimate them from all its "
    "antennas."
)
Pick = Annotated[str | None, Option(help="Use only these antennas of a recording, such as 0,3.")]
SimulatedRate = Annotated[float | None, Option(help="The sample rate in Hz.", show_default="5e6")]
SameConfig = Annotated[str | None, Option(help="Another way to give the config argument.")]
Scheme = Annotated[
    str | None,
    Option(
        help="The users' modulations, as in bpsk,qpsk,16qam; or a mix from the NCMA paper: "
        "sr-ncma (bpsk,bpsk,split-qpsk), dr-ncma (bpsk,bpsk,qpsk), ncma-bpsk, ncma-qpsk "
        "or ncma-two-user. split-qpsk has one codeword on I and one on Q.",
        show_default="sr-ncma",
    ),
]
Code = Annotated[
    str | None,
    Option(
        help="The channel code: conv (convolutional) or ldpc, with an optional rate, as in "
        "ldpc,rate=3/4.",
        show_default="conv",
    ),
]
Channel = Annotated[
    str | None,
    Option(
        help="The channel model: awgn, rayleigh, balanced (Rayleigh with power control), "
        "multipath, tdl-a to tdl-e (3GPP), or an .npz file of measurements. Parameters "
        "follow the name, as in tdl-c,delay_spread_ns=300,doppler_hz=400; "
        "doppler_hz=0/0/400 gives each user its own.",
        show_default="balanced",
    ),
]
Antennas = Annotated[
    int | None, Option(help="Receive antennas at the base station.", show_default="2")
]
MessagePackets = Annotated[
    str | None,
    Option(
        help="For each user, the packets in one message. The MAC's erasure code recovers a "
        "message from any that many of its packets.",
        show_default="8,16,32",
    ),
]
Impairments = Annotated[
    str | None,
    Option(
        help="Radio impairments: none, typical or harsh. Parameters follow the name, as in "
        "typical,frequency_offset_hz=6500.",
        show_default="none",
    ),
]
Redundancy = Annotated[
    float | None,
    Option(
        help="Packets sent for each one that a file needs, so that it survives losses.",
        show_default="2",
    ),
]
Layout = Annotated[
    str | None,
    Option(
        help="The OFDM frame. air is the built-in one, which is like 802.11a's and takes "
        "parameters, as in air,fft_size=256,prefix=32,carriers=208. A YAML file describes "
        "any other.",
        show_default="air",
    ),
]
_RECEIVER = "Learned and iterative receivers"
Weights = Annotated[
    str | None,
    Option(
        help="The learned receiver's weights: a safetensors file, or the output folder of ncma "
        "train.",
        show_default="the included model",
        rich_help_panel=_RECEIVER,
    ),
]
SeveralWeights = Annotated[
    str | None,
    Option(
        help="The learned receiver's weights: a safetensors file, or the output folder of ncma "
        "train. Name several to compare them, as in small=runs/a,large=runs/b.",
        show_default="the included model",
        rich_help_panel=_RECEIVER,
    ),
]
Model = Annotated[
    str | None,
    Option(
        help="The class of the weights as module:Class, if it is your own.",
        rich_help_panel=_RECEIVER,
    ),
]
SeveralModels = Annotated[
    str | None,
    Option(
        help="The class of the weights as module:Class, if it is your own. Separate several "
        "with commas.",
        rich_help_panel=_RECEIVER,
    ),
]
Rounds = Annotated[
    int | None,
    Option(
        help="The most rounds in which an iterative receiver demaps and decodes again.",
        show_default="6",
        rich_help_panel=_RECEIVER,
    ),
]
Window = Annotated[
    int | None,
    Option(
        help="How many past slots with missing packets an iterative receiver keeps, to try "
        "them again.",
        show_default="256",
        rich_help_panel=_RECEIVER,
    ),
]
ListSize = Annotated[
    int | None,
    Option(
        help="List Viterbi decoding: how many paths are tried against the CRC, up to 256.",
        show_default="1",
    ),
]
Bridging = Annotated[
    str | None,
    Option(
        help="How the MAC recovers messages from XORs of packets: stepwise (one user after "
        "another, as in the paper) or joint (all at once).",
        show_default="stepwise",
    ),
]
Device = Annotated[
    str | None, Option(help="The PyTorch device, such as cpu, cuda or cuda:1.", show_default="cpu")
]
Batch = Annotated[
    int | None,
    Option(
        help="Slots that are processed at once. Fewer need less memory.",
        show_default="what suits the device",
    ),
]
PerAntenna = Annotated[
    bool | None,
    Option(
        "--per-antenna/--separate",
        help="Whether several files are the antennas of one recording.",
        show_default="if they have one channel each and no metadata",
    ),
]
Args = Annotated[
    str | None,
    Option(help="UHD's device arguments, such as addr=192.168.10.2.", show_default="from --radio"),
]
LeadSeconds = Annotated[
    float | None,
    Option(
        help="Seconds from the base station's timing beacon to the users' first slot. All "
        "radios need the same value.",
        show_default="0.05",
    ),
]
RadioRate = Annotated[
    float | None, Option(help="The radio's sample rate in Hz.", show_default="from --radio")
]
RxGain = Annotated[
    float | None, Option(help="The receive gain in dB.", show_default="from --radio")
]
WrittenFormat = Annotated[
    str | None,
    Option(
        help="The sample format: cf32_le (complex float32) or ci16_le (complex int16).",
        show_default="cf32_le",
    ),
]
Collection = Annotated[
    bool | None,
    Option("--collection", help="Write a SigMF collection, with one file for each antenna."),
]
Experiment = Annotated[
    str | None,
    Option(
        help="Run this radio's part of an experiment: a YAML file that all radios share, or "
        "rehearsal for simulated radios."
    ),
]
Config = Annotated[str | None, Option(help="A YAML file of settings. Flags override it.")]
Equations = Annotated[
    bool,
    Option(
        "--equations",
        help="Also show the error rate of each equation: a packet, or an XOR of packets, that "
        "the receiver tries to decode.",
    ),
]


def given(arguments: dict[str, Any], *others: str) -> dict[str, Any]:
    """Of a command's arguments, the settings that go on top of its config."""
    return {key: value for key, value in arguments.items() if key not in others}


def one_config(argument: str | None, option: str | None) -> str | None:
    if argument and option:
        raise InputError(f"give one config, got {argument} and --config {option}")
    return argument or option
