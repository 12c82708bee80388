"""The scores with which a frame is estimated again."""

import torch

from ncma_torch.kernels.estimate.steps import as_kernel
from ncma_torch.kernels.refine import reference
from support.gpu_cases.estimate import KINDS, close_in_norm, estimated, tables
from support.triton_runs import noise

SMALL = {"users", "antennas", "known", "symbols", "used", "data", "run", "rank", "precision", ""}


def arguments(name, **sizes):
    y, p = estimated(name, **sizes)
    shape = *p.drift.shape, *y.shape[1:3]
    soft = noise(*shape, dtype=torch.complex64), noise(*shape, 2).square()[..., 0] / 9
    known = p.channel, p.phase, p.drift + 2e-5, p.noise_var
    given = y.contiguous().permute(0, 3, 1, 2), p.training, p.tones, *soft, *known
    variation = noise(*p.channel.shape[:3], p.phase.shape[-1], p.channel.shape[-1], dtype=y.dtype)
    return {
        "still_scores": [*given, *tables(name)],
        "moving_scores": [*given, 0.2 * variation, *tables(name)],
    }


def frames_are_scored(device):
    for name, sizes in KINDS.items():
        for launches, (operator, given) in zip(
            (3, 1), arguments(name, **sizes).items(), strict=True
        ):
            close_in_norm(operator, device, *given, launches=launches)


def calls():
    for operator, given in arguments("usual").items():
        yield operator, *given


def binaries(operator):
    for name in "usual", "two bands, drifting", "widest":
        yield arguments(name)[operator]


TWINS = {
    "still_scores": as_kernel(reference.still_scores),
    "moving_scores": as_kernel(reference.moving_scores),
}
CASES = [frames_are_scored]
