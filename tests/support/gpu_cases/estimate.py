"""The estimate from raw samples, and the steps that it shares with other callers."""

import functools
from dataclasses import replace
from unittest import mock

import torch
from torch.utils._pytree import tree_leaves

import ncma_torch as nt
from ncma_torch.kernels import gpu
from ncma_torch.kernels.estimate import reference
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.estimate.gains import reference as gains
from ncma_torch.kernels.estimate.noise import reference as noise_levels
from ncma_torch.kernels.estimate.smoothing import reference as smoothing
from ncma_torch.kernels.estimate.steps import as_kernel, gradient_of
from ncma_torch.kernels.estimate.tracking import reference as tracking
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.filters import filters_of
from ncma_torch.ofdm.frame import modulate_frame
from ncma_torch.ofdm.layout import early_samples
from support import gpu_cases
from support.triton_runs import noise, on_gpu

SMALL = {
    *("users", "antennas", "symbols", "known", "used", "data", "pilots", "pairs", "fft_size"),
    *("count", "width", "spreads", "rounds", "last", "levels", "memories", "run"),
    # Loads and stores at small offsets from 64-bit addresses.
    *("", "twiddle", "place", "error", "ratio", "logs", "spent", "precision", "found", "weights"),
    *("rate", "fit", "trust", "raw", "slope", "number", "to_shrink", "to_ratio"),
}
LAYOUTS = {
    "usual": nt.air_layout(),
    "two bands, drifting": nt.air_layout(100, fft_size=128, carriers=69, pilots=9),
    "long": nt.air_layout(100, fft_size=32, prefix=32, carriers=31),
    "no power of two": nt.air_layout(16, fft_size=48, prefix=8, carriers=30, users=5),
    "widest": nt.air_layout(100, fft_size=1024, carriers=401, pilots=9),
}
# Small differences of large terms: the drift, and the gradients of first guesses of a frequency.
_ROUNDING = {
    ("estimate", 7): 1e-4 * tracking.DRIFT,
    ("find_frequency_backward", 1): 3e-5,
    ("smooth_phase_backward", 1): 0.1,
}
KINDS = {
    "usual": {"slots": 2, "antennas": 1},
    "two bands, drifting": {"users": 1, "echo": 15},
    "long": {"users": 1, "antennas": 1},
}


def close_in_norm(operator, device, *arguments, launches):
    """Each result is within a thousandth of the twin's norm, whatever its scale."""
    with mock.patch.object(gpu, "launch", wraps=gpu.launch) as launch:
        found = tree_leaves(on_gpu(operator, device, *arguments))
    assert not gpu.failures, gpu.failures
    assert launches in (None, launch.call_count), launch.call_count
    expected = tree_leaves(gpu_cases.module_of(operator).TWINS[operator](*arguments))
    for place, (ours, twin) in enumerate(zip(found, expected, strict=True)):
        assert (ours.shape, ours.dtype) == (twin.shape, twin.dtype), (operator, place)
        error, size = (ours.cpu() - twin).cdouble().norm(), twin.cdouble().norm()
        assert error <= 1e-3 * size + _ROUNDING.get((operator, place), 0), (
            operator,
            place,
            error,
            size,
        )


def tables(name, dtype=torch.complex64):
    kind = LAYOUTS[name], dtype, torch.device("cpu")
    return list(cells_of(*kind)), list(filters_of(*kind))


def frames(name, slots=1, users=2, antennas=2, echo=2):
    """The arguments of ``estimate``: users with an echo and offsets, under a tone and DC."""
    layout = LAYOUTS[name]
    shape = slots, users, layout.data_symbols, len(layout.data_subcarriers)
    sent = modulate_frame(noise(*shape, dtype=torch.complex64), layout)
    time = torch.arange(layout.length)
    sent = sent * torch.exp(1j * 0.1 / layout.fft_size * noise(slots, users, 1) * time)
    paths = noise(2, slots, antennas, users, dtype=torch.complex64)
    air = paths[0] @ sent + 0.4 * paths[1] @ sent.roll(echo, -1) + 0.1 * torch.exp(0.7j * time)
    offset = noise(slots, antennas, dtype=torch.complex64)
    samples = air + 0.2 * noise(*air.shape, dtype=torch.complex64) + offset[..., None]
    start, common = torch.full((slots,), -early_samples(layout)), 1e-4 * noise(slots)
    present = torch.ones(slots, users, dtype=torch.bool)
    return [
        samples,
        offset,
        torch.arange(slots).flip(0),
        start,
        common,
        present,
        *tables(name),
        False,
    ]


@functools.cache
def estimated(name, **sizes):
    """``y``, and the ``Pilots`` of the twin."""
    y, _, *known = reference.estimate(*frames(name, **sizes))
    return y.permute(0, 2, 3, 1), nt.Pilots(LAYOUTS[name], *known)


def steps(name, **sizes):
    """Each step's arguments, near what it meets in a receiver."""
    _, p = estimated(name, **sizes)
    measured = 3 * p.phase + noise(*p.phase.shape, dtype=torch.complex64)
    information = (4 * noise(*p.channel.shape)).abs() + 10
    score = 0.3 * information * noise(*p.channel.shape, dtype=torch.complex64).flip(-1)
    errors = noise(*p.noise_var.shape).square() + 1
    errors[..., -2:] *= 8
    variation = noise(
        *p.channel.shape[:3], p.phase.shape[-1], errors.shape[-1], dtype=p.phase.dtype
    )
    found = {
        "estimate_noise": [errors, 5, p.noise_var[:, 0, 0]],
        "data_channel": [p.channel, p.phase, p.drift + 2e-5, variation, *tables(name)],
        "find_frequency": [measured, p.frequency_offset + 1e-4, *tables(name)],
        "smooth_phase": [measured, p.frequency_offset + 3e-5, *tables(name)],
        "renew_channel": [p.channel, score, information, *tables(name)],
    }
    for operator in _WITH_GRADIENT:
        like = found[operator][operator == "find_frequency"]
        grad = noise(*like.shape, 2, dtype=like.dtype)[..., 0]
        found[f"{operator}_backward"] = [grad, *found[operator]]
    return found


def estimate_of_every_layout(device):
    close_in_norm("estimate", device, *frames("usual", antennas=3), launches=14)
    close_in_norm("estimate", device, *frames("two bands, drifting", users=1, echo=15), launches=16)
    close_in_norm("estimate", device, *frames("long", users=1, antennas=1), launches=16)
    close_in_norm("estimate", device, *frames("no power of two", 1, 5, 1), launches=13)
    close_in_norm("estimate", device, *frames("widest", users=1, antennas=1), launches=16)


def estimate_of_awkward_frames(device):
    samples, offset, row, start, common, present, *rest = frames("usual", 2, 2, 1)
    samples[0, 0, 100], samples[1, 0, 2000], present[0, 0] = torch.nan, torch.inf, False
    samples = (1e6 * samples).repeat_interleave(2, -1).conj()[..., :-300:2]
    given = samples, 1e6 * offset.conj(), row.int(), start, common, present
    close_in_norm("estimate", device, *given, *rest, launches=14)


def estimate_left_to_the_twin(device):
    *given, cells, filters, _ = frames("usual")
    close_in_norm("estimate", device, *given, cells, filters, True, launches=None)
    fields = tuple(replace(field, repeats=1) for field in LAYOUTS["usual"].training)
    kind = replace(LAYOUTS["usual"], training=fields), torch.complex64, torch.device("cpu")
    once = list(cells_of(*kind)), list(filters_of(*kind))
    close_in_norm("estimate", device, *given, *once, False, launches=None)


def steps_and_their_gradients(device):
    for name, sizes in KINDS.items():
        for operator, given in steps(name, **sizes).items():
            launches = 5 if operator == "renew_channel_backward" else 1
            close_in_norm(operator, device, *given, launches=launches)


def steps_with_a_weak_path_at_the_far_end(device):
    """For one of two users the middle of the prefix then stands in for the mean delay."""
    grad, _, score, information, cells, filters = steps("usual", antennas=1)[
        "renew_channel_backward"
    ]
    far = Filters(*filters).middle.square() * torch.tensor([0.3, 0]).view(1, 2, 1, 1)
    compared = 1 + far, 30 * score, 1e3 * information, cells, filters
    close_in_norm("renew_channel", device, *compared, launches=1)
    close_in_norm("renew_channel_backward", device, grad, *compared, launches=5)
    with mock.patch.object(smoothing, "LOUD", torch.inf):
        unmoved = TWINS["renew_channel"](*compared)
    assert (TWINS["renew_channel"](*compared) != unmoved).flatten(2).any(-1).tolist() == [
        [True, False]
    ]


def steps_with_an_absent_user(device):
    for operator, given in steps("usual", antennas=1).items():
        if operator != "estimate_noise":
            place = operator.endswith("backward")
            given[place] = given[place] * torch.tensor([0, 1]).view(
                2, *[1] * (given[place].ndim - 2)
            )
            close_in_norm(operator, device, *given, launches=None)


def steps_of_no_slots(device):
    for operator, given in steps("usual").items():
        none = [value[:0] if torch.is_tensor(value) else value for value in given]
        close_in_norm(operator, device, *none, launches=0)


def calls():
    yield "estimate", *frames("usual")
    for operator, given in steps("usual").items():
        yield operator, *given


def binaries(operator):
    if operator != "estimate":
        yield steps("usual")[operator]
        return
    for name in "usual", "two bands, drifting", "widest":
        yield frames(name)


_WITH_GRADIENT = {
    "find_frequency": tracking.find_frequency,
    "smooth_phase": tracking.smooth_phase,
    "renew_channel": smoothing.renew_channel,
}
TWINS = {
    "estimate": reference.estimate,
    "estimate_noise": as_kernel(noise_levels.estimate_noise),
    "data_channel": as_kernel(gains.data_channel),
    **{name: as_kernel(twin) for name, twin in _WITH_GRADIENT.items()},
    **{f"{name}_backward": as_kernel(gradient_of(twin)) for name, twin in _WITH_GRADIENT.items()},
}
CASES = [
    estimate_of_every_layout,
    estimate_of_awkward_frames,
    estimate_left_to_the_twin,
    steps_and_their_gradients,
    steps_with_a_weak_path_at_the_far_end,
    steps_with_an_absent_user,
    steps_of_no_slots,
]
