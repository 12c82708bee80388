"""What the front end reads from the pilots: distortion and motion."""

import functools

import torch

import ncma_torch as nt
from ncma_torch.kernels.distortion import reference as distortion
from ncma_torch.kernels.motion import reference as motion
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.motion import _visits
from support.triton_runs import compare

SMALL = {
    *("", "cost", "quiet"),  # Tables, and stores at small offsets from 64-bit addresses.
    "users",
    "antennas",
    "symbols",
    "all_symbols",
    "pilots",
    "used",
    "visits",
    "terms",
    "spreads",
}


@functools.cache
def arguments(users=3, antennas=2, packet_bytes=64, **grid):
    """Of each operator, for two slots whose radios distort, one of them under a burst."""
    scheme, generator = nt.Scheme(["bpsk"] * users), torch.Generator().manual_seed(users)
    layout = nt.air_layout(packet_bytes, users=max(users, 4), **grid)
    payload = torch.zeros(2, users, packet_bytes - 4, dtype=torch.uint8)
    link = {"channel": "multipath,doppler_hz=40", "impairments": "harsh", "antennas": antennas}
    sent = nt.transmit(payload, scheme, layout=layout)
    air = nt.waveform_link(sent, 28, generator=generator, layout=layout, **link)
    p = nt.find_slots(air.samples, layout, users).observation.pilots
    cells, tones = cells_of(layout, p.tones.dtype, p.tones.device), p.tones.clone()
    tones[0, 0, -1] += 90
    turned = cells.tones[:users] * p.phase[..., cells.training_symbols :, None]
    visits = list(_visits(users, layout, tones.dtype, tones.device)[0])
    return {
        "distortion": (tones, turned, p.channel[..., cells.pilots], p.noise_var[..., cells.pilots]),
        "motion": (p.tones, p.channel, p.phase, p.drift + 1e-5, p.noise_var, visits),
    }


_KINDS = [
    {},
    {"users": 1, "antennas": 1, "packet_bytes": 120},
    {"users": 5, "antennas": 3, "packet_bytes": 16, "pilots": 9},
]


def distortion_is_fitted(device):
    for kind in _KINDS:
        compare("distortion", device, *arguments(**kind)["distortion"], rtol=5e-3, atol=1e-4)
    given = arguments()["distortion"]
    _, level, rest = distortion.distortion(*given)
    assert level.any() and rest[0, 0, -1] > 2 * rest[0, 0, 0]
    compare("distortion", device, *(values[:0] for values in given), launches=0)


def motion_is_weighed(device):
    for kind in (*_KINDS, {"packet_bytes": 200, "fft_size": 128, "carriers": 70}):
        compare("motion", device, *arguments(**kind)["motion"], launches=2, rtol=2e-3, atol=0.02)
    *given, visits = arguments()["motion"]
    compare("motion", device, *(values[:0] for values in given), visits, launches=0)


def calls():
    for operator, given in arguments().items():
        yield operator, *given


def binaries(operator):
    yield arguments()[operator]
    yield arguments(8, 8, 200, pilots=16)[operator]
    yield arguments(3, 4, 200)[operator]
    yield arguments(3, 8)[operator]
    yield arguments(2, 1, 16, fft_size=1024, carriers=832)[operator]


TWINS = {"distortion": distortion.distortion, "motion": motion.motion}
CASES = [distortion_is_fitted, motion_is_weighed]
