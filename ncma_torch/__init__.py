"""Network-Coded Multiple Access (NCMA) in PyTorch.

Several users send OFDM frames at the same time, on the same subcarriers. The base station decodes
whatever it can, both packets and XORs of packets, and solves for the rest. These words recur:

- A **slot** is the time of one frame, in which all users send.
- A **stream** puts one coded bit into each symbol of a user, and carries one packet a slot. BPSK
  has one stream, QPSK two, 16-QAM four and 64-QAM six.
- An **equation** is one stream, or an XOR of streams. It is written as an integer in which bit i
  stands for stream i, so `0b101` is the XOR of streams 0 and 2.
- A **packet** is a payload and a 4-byte check: by default 60 and 4 bytes.
- A **resource element** is one subcarrier of one OFDM symbol.

An LLR is `ln P(0) / P(1)`, so a positive one favours 0. In a shape, `...` stands for any batch
axes. Results follow their input's device. Importing the package does not import torch, since each
name loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from ncma_torch._api import *  # noqa: F403

__all__ = [
    "BcjrDecoder",
    "Code",
    "Collision",
    "Constellation",
    "ConvEncoder",
    "ConvolutionalCode",
    "Demapper",
    "Fading",
    "FrameLayout",
    "FrontEnd",
    "GridDemapper",
    "Impairments",
    "InputError",
    "IterativeReceiver",
    "JointDemapper",
    "JointMacDecoder",
    "LdpcCode",
    "LinearReceiver",
    "MacDecoder",
    "Mapper",
    "MeasuredFading",
    "Message",
    "MmseSicReceiver",
    "NcmaReceiver",
    "Observation",
    "PacketCheck",
    "Packets",
    "PhyBridge",
    "Pilots",
    "Preambles",
    "Prior",
    "RandomAccess",
    "Receiver",
    "Scheme",
    "SicReceiver",
    "Slots",
    "SymbolDemapper",
    "Thresholds",
    "TrainingField",
    "Transmitter",
    "ViterbiDecoder",
    "active_kernels",
    "air_layout",
    "append_check",
    "bcjr_decode",
    "bcjr_extrinsic",
    "check_packets",
    "conv_encode",
    "decode_equations",
    "encode_streams",
    "equation_bits",
    "find_slots",
    "group_users",
    "ideal_link",
    "identify_packets",
    "joint_llr",
    "modulate",
    "phy_bridge",
    "rate_gain",
    "rs_decode",
    "rs_encode",
    "scheme_points",
    "transmit",
    "viterbi_decode",
    "waveform_link",
    "zadoff_chu",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module("ncma_torch._api"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
