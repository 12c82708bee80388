"""Sionna's nearest equal of our link: four streams of 512 bits, from two QPSK users."""

from collections.abc import Callable

import torch
from peer_calls import sionna_viterbi
from sionna.phy import ofdm
from sionna.phy.channel import TimeChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.fec.conv import ConvEncoder
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Mapper
from sionna.phy.mimo import (
    KBestDetector,
    LinearDetector,
    MaximumLikelihoodDetector,
    StreamManagement,
)
from torch import Tensor

from ncma_torch.experiments.workloads.decoders import PACKET_BITS, random_cells

_CODED, _CELLS, _PAYLOAD = 2 * (PACKET_BITS + 6), 22 * 48, PACKET_BITS - 32


def whole_link(slots: int, model: str = "A", doppler_hz: float = 0) -> Callable[[], Tensor]:
    """OFDM through multipath in time, least squares, joint detection and four decodes.

    It is told the timing, and has no radio impairments and no XORs.
    """
    grid = ofdm.ResourceGrid(
        24,
        64,
        78125,
        num_streams_per_tx=2,
        cyclic_prefix_length=16,
        num_guard_carriers=(8, 7),
        dc_null=True,
        pilot_pattern="kronecker",
        pilot_ofdm_symbol_indices=[0, 1],
    )
    speed = doppler_hz * 3e8 / 2.585e9
    fading = TDL(model, 200e-9, 2.585e9, min_speed=speed, num_rx_ant=2, num_tx_ant=2)
    channel = TimeChannel(fading, grid.bandwidth, grid.num_time_samples, l_min=0, l_max=7)
    encode, decode = ConvEncoder(gen_poly=("1011011", "1111001"), terminate=True), sionna_viterbi()
    send = Mapper("qam", 2), ofdm.ResourceGridMapper(grid), ofdm.OFDMModulator(16)
    demodulate, estimate = ofdm.OFDMDemodulator(64, 0, 16), ofdm.LSChannelEstimator(grid, "nn")
    streams = StreamManagement(torch.ones(1, 1).int().numpy(), 2)
    detect = ofdm.MaximumLikelihoodDetector("bit", "maxlog", grid, streams, "qam", 2)

    def run() -> Tensor:
        coded = encode(torch.randint(2, (slots, 1, 2, 2, PACKET_BITS)).float())
        values = torch.nn.functional.pad(coded, (0, _CELLS - _CODED)).mT.flatten(-2)
        for block in send:
            values = block(values)
        noise = torch.tensor(0.5)
        y = demodulate(channel(values, noise))
        llr = detect(y, *estimate(y, noise), noise).unflatten(-1, (-1, 2)).mT
        return decode(-llr[..., :_CODED].flatten(0, -2))

    return run


def receiver(slots: int, linear: bool) -> Callable[[], Tensor]:
    """LMMSE or exact joint detection, and four decodes."""
    detect, decode = MaximumLikelihoodDetector("bit", "app", 2, "qam", 2), sionna_viterbi()
    detect = LinearDetector("lmmse", "bit", "maxlog", "qam", 2) if linear else detect
    (y, h), noise = random_cells(slots, 2), torch.eye(2, dtype=torch.complex64)
    return lambda: decode(-detect(y, h, noise).flatten(2).mT[..., :_CODED].flatten(0, 1))


def with_ldpc(slots: int = 8) -> tuple[Callable[[], Tensor], int]:
    """Joint detection and four decodes of 20 iterations; and the payload bits."""
    detect = MaximumLikelihoodDetector("bit", "maxlog", 2, "qam", 2)
    decode = LDPC5GDecoder(LDPC5GEncoder(PACKET_BITS, _CELLS), num_iter=20)
    (y, h), noise = random_cells(slots, 2), torch.eye(2, dtype=torch.complex64)
    return lambda: decode(detect(y, h, noise).flatten(2).mT.flatten(0, 1)), slots * 4 * _PAYLOAD


def twelve_streams(slots: int = 2) -> tuple[Callable[[], Tensor], int]:
    """Three 16-QAM users at four antennas, by K-best with 16 paths; and the payload bits."""
    detect, decode = KBestDetector("bit", 3, 16, "qam", 4), sionna_viterbi()
    h, noise = (
        torch.randn(slots, _CELLS, 4, 3, dtype=torch.complex64),
        torch.eye(4, dtype=torch.complex64),
    )
    y, noise = h.sum(-1), noise.expand(slots, _CELLS, 4, 4)
    return (
        lambda: decode(-detect(y, h, noise).flatten(2).mT[..., :_CODED].flatten(0, 1)),
        slots * 12 * _PAYLOAD,
    )


def demapper_with_gradient(slots: int) -> Callable[[], object]:
    detect = MaximumLikelihoodDetector("bit", "app", 2, "qam", 2)
    (y, h), noise = random_cells(slots, 2), torch.eye(2, dtype=torch.complex64)
    inputs = y.requires_grad_(), h.requires_grad_()
    return lambda: torch.autograd.grad(detect(y, h, noise).sum(), inputs)
