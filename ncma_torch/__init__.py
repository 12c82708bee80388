"""Network-Coded Multiple Access in PyTorch.

Names load on first use, so that importing the package does not import torch.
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
