"""The joint demapper and its gradient."""

from unittest import mock

import torch

from ncma_torch.kernels import gpu
from ncma_torch.kernels.demap import gpu as demap_gpu
from ncma_torch.kernels.demap import observed
from ncma_torch.kernels.demap import reference as demap
from support.triton_runs import compare, noise, on_gpu, wide_memory

SMALL = {
    "antennas",
    "users",
    "joint_points",
    "prior_rows",
    "equation_count",
    "streams",
    "mask",
    "user_points",
    "sent_real",
    "sent_imag",
}


def collision(user_streams, shape, rows=0):
    """``y``, ``h``, ``noise_var``, ``points``, ``prior`` and ``prior_equations``."""
    masks = (1000 * noise(shape[0], rows)).long() % (1 << sum(user_streams))
    return [
        noise(*shape, dtype=torch.complex64),
        noise(*shape, len(user_streams), dtype=torch.complex64),
        noise(*shape).abs() + 0.5,
        noise(sum(1 << streams for streams in user_streams), dtype=torch.complex64),
        3 * noise(shape[0], rows, *shape[1:3]),
        masks,
    ]


def colour(users, shape):
    """``gain``, ``level`` and ``rest``. Some users do not distort."""
    slots, symbols, _, antennas = shape
    gain, level = noise(2, users, slots).mT
    return [1 + 0.1 * gain, level.relu(), noise(slots, symbols, 1, antennas).abs() + 0.5]


def _demap(device, tensors, user_streams, launches=1):
    count = 1 << sum(user_streams)
    equations = sorted({1, count // 2, count - 1, count // 3 + 1})
    for exact in (False, True):
        arguments = *tensors, user_streams, equations, exact
        compare("demap", device, *arguments, launches=launches, rtol=1e-4, atol=1e-4)


def demap_users(device):
    for users in ([1], [1, 1, 1], [1, 1, 2], [4, 1], [2, 1, 4], [4, 4, 4], [1] * 12):
        shape = (1, 1, 2, 1) if sum(users) > 7 else (3, 1, 3, len(users))
        _demap(device, collision(users, shape, rows=2), users)


def demap_layouts(device):
    users = [1, 1, 2]
    y, h, noise_var, points, prior, masks = collision(users, (3, 5, 9, 2), rows=3)
    _demap(device, [y, h, noise_var, points, prior, masks], users)
    with mock.patch.object(demap_gpu, "PROGRAMS_AT_ONCE", 1):
        _demap(device, [y, h, noise_var, points, prior, masks], users, launches=2)
    y, prior = y.mT.contiguous().mT, prior.mT.contiguous().mT
    _demap(device, [y, h[:, :1], noise_var[:1, :1, :1, :1], points, prior, masks], users)
    _demap(
        device, [y, h[:1, :, :1, :1], noise_var[:, :1], points, prior[:, :0], masks[:, :0]], users
    )
    _demap(device, collision(users, (0, 2, 3, 2)), users, launches=0)


def demap_awkward(device):
    y, h, noise_var, _, prior, masks = tensors = collision([1, 2], (8, 1, 2, 2), rows=2)
    y[0], h[0], noise_var[0] = 1e-15 * y[0], 1e-15 * h[0], 1e-30 * noise_var[0]
    h[1], noise_var[2], noise_var[3] = 0, 1e-8, torch.inf
    prior[4, 0], masks[4, 0] = -torch.inf, 5
    prior[5, 0], masks[5, 0] = -torch.inf, 0
    y[6, 0, 0, 1] = prior[7, 1, 0, 0] = torch.nan
    _demap(device, tensors, [1, 2])


def demap_gradient(device):
    def check(tensors, users, launches=1):
        slots, symbols, subcarriers, _ = tensors[0].shape
        outer, equations = noise(2, slots, symbols, subcarriers).transpose(0, 1), [1, 3]
        for exact in (False, True):
            arguments = outer, *tensors, users, equations, exact
            compare("demap_backward", device, *arguments, launches=launches, rtol=1e-3, atol=1e-3)

    y, h, noise_var, points, prior, masks = collision([1, 2], (3, 5, 9, 2), rows=2)
    h[1] = 0  # All points tie.
    with mock.patch.object(gpu, "SCRATCH_BYTES", 0):
        check([y, h, noise_var, points, prior, masks], [1, 2], launches=2)
    shared = [y[:1], h[:1, :1], noise_var[:1, :1, :1, :1], points, prior[:1, :0], masks[:1, :0]]
    check(shared, [1, 2])
    check(
        [v.mT.contiguous().mT if v.ndim > 2 else v for v in collision([1, 2], (2, 2, 3, 2), 1)],
        [1, 2],
    )
    check(collision([2, 1, 4], (1, 1, 1, 1), rows=1), [2, 1, 4])
    check(collision([2], (0, 2, 3, 2)), [2], launches=0)


def demap_whitens_and_scales(device):
    def check(tensors, scale, distortion, users, exact, launches=1):
        arguments = *tensors[:3], scale, *distortion, *tensors[3:], users, [1, 2, 3], exact
        compare("demap_observed", device, *arguments, launches=launches, rtol=1e-3, atol=1e-3)

    for users, shape in ([2], (2, 1, 3, 1)), ([1] * 5, (2, 2, 3, 3)), ([1] * 8, (2, 1, 1, 2)):
        check(collision(users, shape, rows=1), None, colour(len(users), shape), users, True)
    users, shape, scale = [1, 1, 2], (3, 5, 9, 2), torch.tensor([1, 2.0**90, 2.0**-80])
    y, h, noise_var, *others = collision(users, shape, rows=1)
    y, h = y.mT.contiguous().mT / scale.view(3, 1, 1, 1), 30 * h[:, :1] / scale.view(3, 1, 1, 1, 1)
    for distortion in colour(3, shape), [None] * 3:
        check([y, h.conj(), 99 * noise_var[:1, :1], *others], scale, distortion, users, False)
    check(collision([2], (0, 2, 3, 2)), None, colour(1, (0, 2, 3, 2)), [2], False, launches=0)
    many = (1, 1, 2, 9)  # Whitening then has a launch of its own.
    check(collision([2], many), None, colour(1, many), [2], False, 2 * (device == "cuda"))


def demap_turns_bad_noise_into_nan(device):
    y, h, noise_var, *others = collision([1], (1, 1, 4, 2))
    noise_var[0, 0, 1:, 1] = torch.tensor([0, -1, torch.nan])
    for distortion in colour(1, y.shape), [None] * 3:
        arguments = y, h, noise_var, None, *distortion, *others, [1], [1], False
        spoilt = on_gpu("demap_observed", device, *arguments).isnan()
        assert spoilt.flatten().tolist() == [False, True, True, True]


def demap_offsets_past_2_31(device):
    y, h, noise_var, points, prior, masks = collision([1, 1, 1], (3, 3, 3, 3), rows=3)
    with wide_memory(device) as spread:
        for axis in range(4):
            wide = [spread(v, axis, 4000 * n) for n, v in enumerate((y, h, noise_var))]
            tensors = *wide, points, spread(prior, axis, 20000), masks
            compare("demap", device, *tensors, [1, 1, 1], [5], False, rtol=1e-4, atol=1e-4)


def demap_doubles(device):
    *tensors, masks = collision([2], (1, 2, 3, 2))
    tensors = [value.to(torch.promote_types(value.dtype, torch.float64)) for value in tensors]
    compare("demap", device, *tensors, masks, [2], [1], True, launches=0)


def calls():
    yield "demap", *collision([1, 2], (2, 2, 3, 2), rows=1), [1, 2], [1, 7], True
    yield "demap_backward", noise(2, 1, 2, 3), *collision([2], (2, 2, 3, 1), 1), [2], [3], True
    yield "demap_observed", *_observed([1, 2], 2, True)


def _observed(users, antennas, exact):
    y, h, noise_var, *others = collision(users, shape := (2, 1, 1, antennas))
    return y, h, noise_var, torch.ones(2), *colour(len(users), shape), *others, users, [1], exact


def binaries(operator):
    if operator == "demap_observed":
        yield from (_observed([1, 1, 2], antennas, antennas > 2) for antennas in (2, 8))
        yield from (_observed(users, 2, False) for users in ([2, 2, 2], [1] * 8, [4, 4, 4]))
        scaled = _observed([1, 1, 2], 2, False)
        yield *scaled[:4], None, None, None, *scaled[7:]
        return
    outer = [torch.zeros(1, 1, 1, 1)] if operator == "demap_backward" else []
    for streams in (4, 1, 2, 3, *range(5, 13)):
        for exact in (True, False):
            yield *outer, *collision([streams], (1, 1, 1, 1)), [streams], [1], exact


TWINS = {
    "demap": demap.demap,
    "demap_backward": demap.demap_backward,
    "demap_observed": observed.demap_observed,
}
CASES = [
    demap_users,
    demap_layouts,
    demap_awkward,
    demap_gradient,
    demap_whitens_and_scales,
    demap_turns_bad_noise_into_nan,
    demap_offsets_past_2_31,
    demap_doubles,
]
