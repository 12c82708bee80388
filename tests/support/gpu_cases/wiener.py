"""The Wiener filter for moving users."""

from dataclasses import replace

import torch
from torch.nn.functional import pad

import ncma_torch as nt
from ncma_torch.kernels.wiener import reference
from ncma_torch.ofdm.following import known_cells
from ncma_torch.ofdm.frame import modulate_frame
from ncma_torch.ofdm.spreads import tables_of
from support.gpu_cases import estimate
from support.gpu_cases.estimate import close_in_norm
from support.triton_runs import noise

SMALL = estimate.SMALL | {"bands", "size", "delays", "scans", "training", "most", "turns"}


def arguments(layout, users, cycles, slots=1, antennas=2, snr=15):
    """Both operators' arguments, for users with so many ``cycles`` of Doppler shift in a frame."""
    generator, spread = torch.Generator().manual_seed(3), cycles / layout.length
    shape = slots, users, layout.data_symbols, len(layout.data_subcarriers)
    sent = modulate_frame(noise(*shape, dtype=torch.complex64).sgn(), layout)
    channel = nt.Fading("multipath", doppler_hz=5e6 * spread)
    link = {"channel": channel, "antennas": antennas, "layout": layout}
    air = nt.waveform_link(sent, snr, generator=generator, **link)
    p = nt.find_slots(air.samples, layout, users).observation.pilots
    kind = layout, p.tones.dtype, p.tones.device
    known, columns = known_cells(*kind)
    doppler = spread * torch.linspace(1, 0.2, slots * users).view(slots, users)
    guess = p.channel, p.phase, p.frequency_offset, p.drift + 1e-5, p.noise_var, doppler
    given, known = (*guess, *tables_of(*kind)), known[:users]
    received = torch.cat([p.training, pad(p.tones, (0, 1))[..., columns]], -2)
    weight = noise(slots, *known.shape).sigmoid()
    matched = received[:, None] * (known.conj() * weight)[:, :, None]
    return {
        "follow": [matched, known.abs().square() * weight, *given],
        "follow_pilots": [p.training, p.tones, known, columns, layout.length, *given],
    }


def users_are_followed_from_their_pilots(device):
    given = arguments(nt.air_layout(), 2, 0.3)["follow_pilots"]
    close_in_norm("follow_pilots", device, *given, launches=11)


def fast_users_are_followed_in_several_bands(device):
    layout = nt.air_layout(20, fft_size=128, prefix=32, carriers=69, pilots=9)
    given = arguments(layout, 1, 0.7, antennas=3, snr=40)["follow_pilots"]
    close_in_norm("follow_pilots", device, *given, launches=11)


def slots_take_their_own_number_of_terms(device):
    """Seven terms are more than one tile holds. The input is strided."""
    layout = replace(nt.air_layout(), data_symbols=25)
    matched, energy, *given = arguments(layout, 1, 1.0, slots=2, antennas=1)["follow"]
    assert reference.group_of(
        given[5], tables_of(layout, matched.dtype, matched.device)
    ).tolist() == [2, 0]
    close_in_norm("follow", device, matched.mT.contiguous().mT, energy, *given, launches=7)


def no_slots_are_followed(device):
    given = arguments(nt.air_layout(), 1, 0.3)["follow"]
    close_in_norm("follow", device, *(each[:0] for each in given[:8]), *given[8:], launches=0)


def calls():
    for operator, given in arguments(nt.air_layout(), 1, 0.3).items():
        yield operator, *given


def binaries(operator):
    layout = nt.air_layout() if operator == "follow_pilots" else nt.air_layout(1000)
    yield arguments(layout, 1, 0.3)[operator]


TWINS = {"follow": reference.follow, "follow_pilots": reference.follow_pilots}
CASES = [
    users_are_followed_from_their_pilots,
    fast_users_are_followed_in_several_bands,
    slots_take_their_own_number_of_terms,
    no_slots_are_followed,
]
