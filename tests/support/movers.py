"""Moving users from a plain tapped delay line in time, which shares no code with the links."""

import math

import torch

import ncma_torch as nt

SR = nt.Scheme.named("sr-ncma")
MULTIPATH = {0: 1.0, 1: math.exp(-1), 2: math.exp(-2), 3: math.exp(-3)}
_SINES, _HOLD = 12, 16


def moving_slots(slots, snr_db, doppler_hz, generator, taps=MULTIPATH, antennas=2, size=64):
    """Payloads, and samples at 5 MS/s. ``taps`` maps whole delays to powers."""
    payload = torch.randint(256, (slots, 4, size - 4), dtype=torch.uint8, generator=generator)
    sent = torch.nn.functional.pad(nt.transmit(payload, SR), (96, 160))
    times = torch.arange(0, sent.shape[-1], _HOLD) / 5e6
    level = 10 ** (torch.tensor(snr_db).expand(3) / 10) / sum(taps.values()) / _SINES
    samples = torch.randn(slots, antennas, sent.shape[-1], dtype=torch.cfloat, generator=generator)
    for delay, power in taps.items():
        shape = slots, antennas, 3, _SINES
        gains = torch.randn(shape, dtype=torch.cfloat, generator=generator)
        angles = (
            2 * math.pi * (torch.arange(_SINES) + torch.rand(shape, generator=generator)) / _SINES
        )
        shifts = angles.cos() * torch.tensor(doppler_hz).expand(3)[:, None]
        tap = (gains[..., None] * torch.exp(2j * math.pi * shifts[..., None] * times)).sum(-2)
        tap = (tap * (power * level[:, None]).sqrt()).repeat_interleave(_HOLD, -1)
        samples += (tap * sent.roll(delay, -1)[:, None]).sum(2)
    return payload, samples
