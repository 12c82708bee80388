"""The search for frames, and its two parts."""

import math
from unittest import mock

import torch

import ncma_torch as nt
from ncma_torch.kernels import gpu
from ncma_torch.kernels.clean.looking import dc_offset
from ncma_torch.kernels.detect import reference as detect
from ncma_torch.kernels.search import gpu as search_gpu
from ncma_torch.kernels.search import reference as search
from ncma_torch.kernels.verify import reference as verify
from ncma_torch.kernels.verify.gpu import OWN, SHIFTED
from ncma_torch.ofdm.detection import search_settings
from ncma_torch.ofdm.frame import modulate_frame
from support.triton_runs import compare, noise, on_gpu

SMALL = {
    *("size", "antennas", "least", "most", "lead", "groups", "taps", "early", "reach", "fields"),
    *("behind", "ahead", "last", "training", "window", "left"),
    *("", "centre", "paths", "share", "place", "twiddle", "wanted"),  # Near a 64-bit address.
}

USUAL = nt.air_layout(16)
NARROW = nt.air_layout(16, fft_size=32, prefix=8, carriers=16)
WIDE = nt.air_layout(16, fft_size=256, prefix=32, carriers=203)
SIGNS = tuple(noise(52).sign().tolist())
FIELDS = nt.TrainingField((SIGNS, (0,) * 52), 32, 3), nt.TrainingField(((0,) * 52, SIGNS), gap=5)
IN_TURNS = nt.FrameLayout(FIELDS, USUAL.pilots[:2], 2)


def frame(layout, antennas=2, users=2, echo=2, shift=0.1):
    """``[antennas, samples]`` without noise, ``shift`` subcarriers off."""
    shape = users, layout.data_symbols, len(layout.data_subcarriers)
    sent = modulate_frame(noise(1, *shape, dtype=torch.complex64), layout)[0]
    paths = noise(2, antennas, users, dtype=torch.complex64).sgn()
    heard = paths[0] @ sent + 0.6 * paths[1] @ sent.roll(echo, -1)
    return heard * torch.exp(2j * math.pi * shift / layout.fft_size * torch.arange(layout.length))


def signal(length, *rows):
    """Each row lists its frames as ``(start, samples)``. There is noise, and DC."""
    samples = 0.2 * noise(len(rows), len(rows[0][0][1]), length, dtype=torch.complex64) + (1 - 2j)
    for row, frames in zip(samples, rows, strict=True):
        for start, values in frames:
            row[:, start : start + values.shape[1]] += values[:, : length - start]
    return samples


def searching(samples, layout, users):
    settings = search_settings(layout, users, samples.dtype, samples.device)
    return samples, dc_offset(samples), *settings


def detecting(samples, layout):
    return *searching(samples, layout, 1)[:3], layout.fft_size, 4


def verifying(samples, layout, users, starts):
    samples, offset, _, _, cells, _, spans = searching(samples, layout, users)
    start, common = torch.tensor(starts).long(), torch.full((len(starts),), 0.08 / layout.fft_size)
    row = torch.full_like(start, len(samples) - 1)
    return samples, offset, row, start, common, cells, users, *spans.delays, search.EVIDENCE


def detect_layouts(device):
    odd = nt.air_layout(16, fft_size=46, prefix=7, carriers=30)
    for layout, antennas, rows in (USUAL, 2, 3), (IN_TURNS, 1, 1), (odd, 3, 2), (WIDE, 2, 1):
        samples = signal(layout.length + 131, *[[(77, frame(layout, antennas))]] * rows)
        samples[0, 0, 100::397], samples[0, -1, 50::501] = torch.nan, torch.inf
        samples = samples.mT.contiguous().mT.conj()
        compare("detect", device, *detecting(samples, layout), launches=2, rtol=1e-4, atol=1e-5)
    compare("detect", device, *detecting(samples[:0], WIDE), launches=0)


def _verify(device, samples, layout, users, starts, present, launches=1):
    arguments = verifying(samples, layout, users, starts)
    assert (verify.verify(*arguments)[0] > 0).sum(-1).tolist() == present
    compare("verify", device, *arguments, launches=launches, rtol=2e-3, atol=0)


def verify_layouts(device):
    samples = signal(1700, [(0, frame(USUAL))], [(60, frame(USUAL, echo=15))])
    samples[1, 0, 300] = torch.nan
    with mock.patch.object(gpu, "SCRATCH_BYTES", 0):
        _verify(device, samples.mT.contiguous().mT, USUAL, 3, [41, 1300], [2, 0], launches=2)
    assert on_gpu("verify", device, *verifying(samples, USUAL, 3, []))[0].shape == (0, 3)
    _verify(device, 1e-6 * signal(1000, [(0, frame(NARROW, 3))]), NARROW, 2, [-9], [2])
    _verify(device, 1e8 * signal(900, [(30, frame(IN_TURNS, 1, echo=-9))]), IN_TURNS, 2, [20], [2])
    _verify(device, signal(3400, [(90, frame(WIDE, 2, 1, 31))]), WIDE, 1, [17], [1])


def _search(device, samples, layout, users, starts):
    arguments = searching(samples, layout, users)
    count, _, start, *_ = search.search(*arguments)
    assert count == len(starts), start[:count]
    assert (start[:count] - torch.tensor(starts)).abs().max() <= 2, start[:count]
    compare("search", device, *arguments, launches=9, rtol=0, atol=1e-7)


def search_rows(device):
    one = frame(USUAL)
    samples = signal(2 * USUAL.length - 200, [(0, one), (USUAL.length, one)], [(333, one)])
    _search(device, samples, USUAL, 2, [0, USUAL.length, 333])


def search_shifts(device):
    """A weak frame follows the shift of a strong one, and has a rival."""
    one = frame(IN_TURNS, 1, 1, shift=-2.1)
    _search(device, signal(1400, [(20, one), (760, 0.2 * one)]), IN_TURNS, 1, [20, 760])


def search_by_chance(device):
    """With peaks and verdicts drawn at random, there are second chances, shifts and rivals."""
    rows, places = 24, 201
    level = 0.07 * noise(rows, places).abs() ** 2 * torch.linspace(0.5, 1.5, rows)[:, None]
    draws = noise(4, rows, places)
    holds = draws[0] > torch.linspace(-0.5, 2.5, rows)[:, None]
    shift = (draws[1] * (torch.arange(rows) % 3)[:, None]).round().clamp(-3, 3)
    verdicts = torch.stack([holds * (20 + 9 * draws[2].abs()), 5 * draws[3], shift], -1)

    def peaks(samples, *_):
        return level.to(samples.device), samples.new_ones(rows, places)

    def verdict(row, first):
        total, centre, shift = verdicts.to(row.device)[row, (first + 16) // 16 + 4].T
        return total, centre.round() + 16, shift

    def verified(samples, offset, row, first, common, *_):
        total, centre, shift = verdict(row, first)
        return (total * (64 * common == shift))[:, None], centre.long()

    def weigh(frames, tries, results, *_):
        total, centre, shift = verdict(*frames[2:4])
        held = (total > 0) & (tries & torch.where(shift == 0, OWN, SHIFTED) != 0)
        results[held] = torch.stack([total, centre, shift, total], -1)[held]

    samples = torch.zeros(rows, 1, 16 * (places - 1), dtype=torch.complex64)
    *arguments, spans = searching(samples, USUAL, 1)
    with (
        mock.patch.multiple(search, detect=peaks, verify=verified),
        mock.patch.object(search_gpu, "detect", peaks),
        mock.patch.object(search_gpu.verifying, "weigh", weigh),
    ):
        for other in spans._replace(training=200), spans._replace(training=320, shadow=700):
            compare("search", device, *arguments, other, launches=5, rtol=0, atol=0)


def calls():
    samples = signal(800, [(50, frame(NARROW))])
    yield "detect", *detecting(samples, NARROW)
    yield "verify", *verifying(samples, NARROW, 2, [40])
    yield "search", *searching(samples, NARROW, 2)


def binaries(operator):
    for size in (64,) if operator == "search" else (64, 32, 256, 1024):
        layout = nt.air_layout(16, fft_size=size, prefix=size // 4, carriers=size * 3 // 4)
        samples = torch.zeros(1, 2, layout.length, dtype=torch.complex64)
        yield {
            "detect": detecting(samples, layout),
            "verify": verifying(samples, layout, 3, [0]),
            "search": searching(samples, layout, 3),
        }[operator]


TWINS = {"detect": detect.detect, "verify": verify.verify, "search": search.search}
CASES = [detect_layouts, verify_layouts, search_rows, search_shifts, search_by_chance]
