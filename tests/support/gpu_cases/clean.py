"""Finding tones and clicks."""

import math
from unittest import mock

import torch

from ncma_torch.kernels import gpu
from ncma_torch.kernels.clean import clicks, looking, tones
from support.triton_runs import compare, noise

SMALL = {
    "width",
    "windows",
    "size",
    "whole",
    "few",
    "block",
    "blocks",
    "sharing",
    "usual",
    "bins",
    "side",
    "length",
}

NARROW, USUAL, STEADY = (32, 20, 0, []), (64, 52, 0, []), (46, 40, 0, [-7, 7])


def tone(count, frequency, size):
    return size * torch.exp(2j * math.pi * frequency * torch.arange(count))


def _look(device, samples, band, toned, clicked):
    offset = 3 * noise(*samples.shape[:2], dtype=torch.complex64)
    samples = (samples + offset[..., None]).mT.contiguous().mT
    seen = looking.look(samples, True, *band)[0].flatten(1)
    assert [flags.nonzero()[:, 0].tolist() for flags in seen] == [toned, clicked], seen
    compare("look", device, samples, True, *band, launches=2)


def look_at_whole_lines(device):
    samples = noise(3, 2, 3333, dtype=torch.complex64)
    samples[0, 0] += tone(3333, -0.0004, 0.3)
    samples[0, 1] += tone(3333, 0.2, 0.12)  # Too weak.
    samples[1, 0, 3], samples[1, 1, 3300] = 6, 2.5j
    samples[2, 0, 1500:] *= 30  # A frame's edge is no click, nor what is beside a NaN.
    samples[2, 0, 701], samples[2, 0, 702], samples[2, 1, 900] = torch.nan, 50, torch.inf
    _look(device, samples, USUAL, [0], [2, 5])
    compare("look", device, samples[:1] + 0.3, False, *USUAL, launches=2)  # Then DC is a tone.
    compare("look", device, samples[:1, :1, :100] * torch.nan, True, *USUAL, launches=2)
    samples = noise(1, 3, 700, dtype=torch.complex64)
    samples[0, 0] += tone(700, 7 / 46, 0.45)  # As a pilot would be.
    samples[0, 1] += tone(700, 11 / 46, 0.45)
    samples[0, 2] += sum(tone(700, k / 700, 0.3) for k in range(100, 130, 3))  # Not alone.
    _look(device, samples, STEADY, [1], [2])  # The last lines add up to pulses.


def look_at_samples_of_lines(device):
    count = 8500
    samples = noise(2, 2, count, dtype=torch.complex64)
    first, *_, last = looking.golden_starts(count, 512, samples.device).tolist()
    samples[0, 1, last : last + 512] += tone(512, 0.3, 0.7)
    samples[1, 0, first + 200] = 9
    _look(device, samples, NARROW, [0, 1], [2, 3])


def tones_in_segments(device):
    lines = noise(2, 2101, dtype=torch.complex64)
    lines[0] += tone(2101, -0.1234, 3) * torch.linspace(0.5, 1, 2101) ** 3
    lines[0, :1051] += tone(1051, 0.0003, 0.5)
    lines = lines.T.contiguous().T
    found, frequency = tones.find_tones(lines, *NARROW)
    assert (frequency[0] + 0.1234).abs().max() < 1e-4 and not found[1].any()
    with mock.patch.object(gpu, "SCRATCH_BYTES", 0):
        compare("find_tones", device, lines, *NARROW, rtol=1e-4, atol=1e-3)
    lines = noise(1, 300, dtype=torch.complex64) + tone(300, 0.4999, 2)
    compare("find_tones", device, lines, *STEADY, rtol=1e-4, atol=1e-3)


def clicks_and_their_flanks(device):
    for size in 64, 46:
        lines = noise(3, 1001, dtype=torch.complex64)
        lines[0, :3], lines[0, -1], lines[1, 730:740] = 9, 12, 3j
        lines[1, 736], lines[1, 640], lines[2, 500:] = 300, 7, 40 * lines[2, 500:]
        found = clicks.find_clicks(lines, size)
        assert found[1, 640] and found[1, 733] and not found[1, 730] and not found[2].any()
        compare("find_clicks", device, lines.T.contiguous().T, size, launches=4)


def nothing_to_clean(device):
    lines = noise(0, 700, dtype=torch.complex64)
    compare("find_clicks", device, lines, 64, launches=0)


def calls():
    lines = noise(2, 700, dtype=torch.complex64) + tone(700, 0.1, 1)
    yield "look", lines[None], False, *USUAL
    yield "find_tones", lines, *USUAL
    yield "find_clicks", lines, 64


def binaries(operator):
    lines = torch.zeros(1, 2048, dtype=torch.complex64)
    for size in 64, 32, 1024:
        band = size, 20, 0, []
        yield {
            "look": (lines[None], True, *band),
            "find_tones": (lines, *band),
            "find_clicks": (lines, size),
        }[operator]


TWINS = {"look": looking.look, "find_tones": tones.find_tones, "find_clicks": clicks.find_clicks}
CASES = [
    look_at_whole_lines,
    look_at_samples_of_lines,
    tones_in_segments,
    clicks_and_their_flanks,
    nothing_to_clean,
]
