"""The public names, which the package loads on first use."""

import numpy  # Torch would swallow a Ctrl-C that came while it loaded NumPy.

from ncma_torch.channel.collision import Collision
from ncma_torch.channel.fading import Fading
from ncma_torch.channel.ideal import ideal_link
from ncma_torch.channel.impairments import Impairments
from ncma_torch.channel.measured import MeasuredFading
from ncma_torch.channel.waveform import waveform_link
from ncma_torch.coding.bcjr import BcjrDecoder, bcjr_decode, bcjr_extrinsic
from ncma_torch.coding.code import Code
from ncma_torch.coding.convolutional import ConvEncoder, conv_encode
from ncma_torch.coding.convolutional_code import ConvolutionalCode
from ncma_torch.coding.equations import decode_equations, equation_bits
from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.coding.packet_check import (
    PacketCheck,
    append_check,
    check_packets,
    identify_packets,
)
from ncma_torch.coding.streams import encode_streams
from ncma_torch.coding.viterbi import ViterbiDecoder, viterbi_decode
from ncma_torch.demapping.grid_network import GridDemapper
from ncma_torch.demapping.joint import JointDemapper, Prior, joint_llr
from ncma_torch.demapping.socket import Demapper
from ncma_torch.demapping.symbol_network import SymbolDemapper
from ncma_torch.errors import InputError
from ncma_torch.kernels.native import active_kernels
from ncma_torch.mac.erasure_code import rs_decode, rs_encode
from ncma_torch.mac.grouping import Thresholds, group_users, rate_gain
from ncma_torch.mac.joint_decoding import JointMacDecoder
from ncma_torch.mac.mac_bridging import MacDecoder, Message
from ncma_torch.mac.phy_bridging import Packets, PhyBridge, phy_bridge
from ncma_torch.mac.preambles import Preambles, zadoff_chu
from ncma_torch.mac.random_access import RandomAccess
from ncma_torch.modulation.mapper import Mapper, modulate, scheme_points
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.modulation.trainable import Constellation
from ncma_torch.ofdm.air_format import air_layout
from ncma_torch.ofdm.front_end import FrontEnd, Slots, find_slots
from ncma_torch.ofdm.layout import FrameLayout, TrainingField
from ncma_torch.ofdm.observation import Observation, Pilots
from ncma_torch.ofdm.transmitter import Transmitter, transmit
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.iterative import IterativeReceiver
from ncma_torch.receivers.linear import LinearReceiver
from ncma_torch.receivers.ncma import NcmaReceiver
from ncma_torch.receivers.sic import MmseSicReceiver, SicReceiver
