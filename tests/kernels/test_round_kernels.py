"""The native kernels of bridging and of the iterative receiver's rounds, against their twins."""

import itertools
from unittest import mock

import pytest
import torch

from ncma_torch import InputError
from ncma_torch.kernels import bridge, extrinsic, means, native, refine, settle
from support.gpu_cases.bridge import all_equations, attempts
from support.gpu_cases.estimate import KINDS
from support.gpu_cases.means import beliefs
from support.gpu_cases.packets import slots_of_packets
from support.gpu_cases.refine import TWINS, arguments
from support.gpu_cases.settle import books

WIDE = [1 << stream for stream in range(1, 34)] + [1 | 1 << 33, 7 << 30]


@pytest.mark.parametrize(
    ("slots", "equations", "streams", "size", "decoded"),
    [
        (200, all_equations(4), 4, 60, 4),
        (40, [2, 3, 5, 6, 7], 3, 131, 3),
        (4, [3], 2, 1, 0.5),
        (9, all_equations(8), 8, 12, 8),
        (9, WIDE, 34, 12, 33),
        (0, [1, 2, 3], 2, 5, 1),
    ],
)
def test_bridge(native_backend, slots, equations, streams, size, decoded):
    payload, passed = attempts(slots, equations, size + 4, decoded)
    given = payload[..., :-4], passed, equations, streams
    torch.testing.assert_close(bridge.bridge(*given), bridge.reference.bridge(*given))


@pytest.mark.parametrize(("slots", "streams", "paired"), [(90, 4, 4), (9, 6, 5), (0, 2, 0)])
def test_settle(native_backend, slots, streams, paired):
    payload, decoded, slot, *latest, equations, _ = books(slots, streams)
    for last, *flags in itertools.product([latest, [None] * 3], [False, True], [False, True]):
        ours, theirs = ([payload.clone(), decoded.clone()] for _ in range(2))
        rest = slot, *last, equations, streams, paired, *flags
        ours += settle.settle(*ours, *rest)
        theirs += settle.reference.settle(*theirs, *rest)
        torch.testing.assert_close(ours, theirs)


@pytest.mark.parametrize("user_streams", [[1, 1, 2], [4, 1, 6]])
def test_mean_symbols(native_backend, user_streams):
    llr, *others = beliefs(user_streams, 3, 7, 41)
    llr[0, :, 0, :2] = torch.tensor([torch.inf, -1e30])
    for given in llr, llr[::2, :, :2].mT, llr[:0]:
        found, right = (module.mean_symbols(given, *others) for module in (means, means.reference))
        torch.testing.assert_close(found, right, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_still_scores(native_backend, kind):
    given = arguments(kind, **KINDS[kind])["still_scores"]
    with mock.patch.object(native, "call", wraps=native.call) as spy:
        found = refine.still_scores(*given)
    assert spy.called
    for ours, right in zip(found, TWINS["still_scores"](*given), strict=True):
        assert ours.shape == right.shape and (ours - right).norm() < 1e-4 * right.norm()


@pytest.mark.parametrize("shape", [(0, 2, 3), (3, 1, 1), (9, 17, 4), (2, 300, 2), (4, 6, 2, 2)])
def test_extrinsic(native_backend, shape):
    llr, singles, *others = slots_of_packets(*shape)
    punctured, pinned = singles.clone(), llr.clone()
    punctured[:, 3::4], pinned[:, ::41] = llr.shape[1], torch.inf * llr[:, ::41]
    for given in (llr, singles), (llr, punctured), (pinned, singles):
        ours = extrinsic.bcjr_extrinsic(*given, *others)
        right = extrinsic.reference.bcjr_extrinsic(*given, *others)
        torch.testing.assert_close(ours, right, rtol=1e-4, atol=1e-4)


def test_extrinsic_refuses_nan(native_backend):
    llr, *others = slots_of_packets(3, 4, 2)
    with pytest.raises(InputError, match="NaN"):
        extrinsic.bcjr_extrinsic(llr * torch.nan, *others)
