import hashlib

import numpy as np
import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments.settings.layouts import LayoutConfig
from support.signals import payloads

USED = [k for k in range(-26, 27) if k]
PILOTS = [-21, -7, 7, 21]


def shake(label, count):
    return np.frombuffer(hashlib.shake_128(label.encode()).digest(count), np.uint8)


def bits_of(data):
    return np.unpackbits(np.array(data, np.uint8), bitorder="little")


def packet(payload, stream):
    crc = 0
    for bit in bits_of(payload).tolist():
        crc = crc >> 1 ^ (0xEDB88320 if (crc ^ bit) & 1 else 0)
    return [*payload, *(list(crc.to_bytes(4, "little")) ^ shake(f"ncma check {stream}", 4))]


def encode(data):
    taps = [1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]
    return np.stack([np.convolve(bits_of(data), tap) % 2 for tap in taps], 1).ravel()


def symbol(values):
    spectrum = np.zeros(64, complex)
    spectrum[list(values)] = list(values.values())
    return np.fft.ifft(spectrum, norm="ortho")


def from_the_manual(user, modulation, payload, first):
    """One user's waveform, written from docs/air-format.md alone."""
    packets = [packet(row, first + i) for i, row in enumerate(payload.tolist())]
    count = -(-(16 * len(packets[0]) + 12) // 48)
    coded = (
        encode(packets[0] + packets[1]).reshape(-1, 2).T
        if modulation == "qpsk"
        else map(encode, packets)
    )
    signs = []
    for stream, row in enumerate(coded, first):
        padded, placed = np.pad(row, (0, 48 * count - len(row))), np.zeros((count, 48), int)
        placed[:, [3 * (k % 16) + k // 16 for k in range(48)]] = padded.reshape(count, 48)
        signs.append(
            1
            - 2
            * (placed ^ bits_of(shake(f"ncma whitening {stream}", 6 * count)).reshape(count, 48))
        )
    a, b, c, d = (signs * 4)[:4]
    data = {1: a, 2: (a + 1j * b) / 2**0.5, 4: (a * (2 + b) + 1j * c * (2 + d)) / 10**0.5}[
        len(signs)
    ]

    groups, parts = shake("ncma groups", 52).reshape(13, 4).argsort(kind="stable").ravel(), []
    for field in range(5):
        values = np.where(shake(f"ncma training {field}", 52) % 2, -2, 2) * (
            groups == (user + field) % 4
        )
        body = symbol(dict(zip(USED, values, strict=True)))
        parts += [body[32:], body, body]
    for t, row in enumerate(data):
        p = (user + t) % 4
        values = dict(zip([k for k in USED if k not in PILOTS], row, strict=True))
        body = symbol(values | {PILOTS[p]: -2 if shake(f"ncma pilots {t % 16}", 4)[p] % 2 else 2})
        parts += [body[48:], body]
    return np.concatenate(parts)


@pytest.mark.parametrize("size", [12, 60])
def test_the_manual_is_enough_to_write_a_transmitter(size, generator):
    scheme = nt.Scheme(["bpsk", "qpsk", "16qam", "split-qpsk"])
    payload = payloads(scheme, 1, generator, size)
    waveforms = nt.Transmitter(scheme)(payload)[0]
    for user, own in enumerate(payload[0].split(scheme.user_streams)):
        expected = from_the_manual(user, scheme.modulations[user], own, scheme.owners.index(user))
        np.testing.assert_allclose(waveforms[user], expected, atol=1e-5)


def test_overhead_and_power(generator):
    scheme = nt.Scheme.named("sr-ncma")
    waveforms = nt.Transmitter(scheme)(payloads(scheme, 3, generator))
    assert waveforms.shape == (3, 3, 80 * (22 + 10)) and waveforms.dtype == torch.complex64
    bodies = waveforms.view(3, 3, 32, 80)[..., 16:]
    torch.testing.assert_close(bodies.abs().square().sum(-1), torch.full((3, 3, 32), 52.0))


def test_it_is_an_instance_of_the_frame_layout():
    assert LayoutConfig.load("air-v1").layout() == nt.air_layout()


def test_limits(generator):
    scheme = nt.Scheme.named("sr-ncma")
    assert nt.transmit(payloads(scheme, 0, generator), scheme).shape == (0, 3, 2560)
    with pytest.raises(nt.InputError, match=r"1,496 bytes.*got 1,497"):
        nt.transmit(payloads(scheme, 1, generator, 1497), scheme)
    with pytest.raises(nt.InputError, match="8 users"):
        nt.Transmitter(nt.Scheme(["bpsk"] * 9))


def test_a_scheme_in_place_of_the_size_is_shown_the_call():
    with pytest.raises(nt.InputError, match=r"air_layout\(code=scheme.code\)"):
        nt.air_layout(nt.Scheme.named("sr-ncma"))
