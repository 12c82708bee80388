"""The C kernel that interprets formulas, against the functions as they are written."""

from unittest import mock

import numpy as np
import pytest
import torch

from ncma_torch.kernels import native
from ncma_torch.kernels.formula import cpu, formula, plan, program, reference
from support.gpu_cases.formula import _call, _functions, _mixed, _mixed_call, _training
from support.triton_runs import noise


@pytest.fixture
def tile(monkeypatch):
    """Sets the most values of a step."""
    plan.make_plan.cache_clear()
    yield lambda values: monkeypatch.setattr(plan, "TILE", values)
    plan.make_plan.cache_clear()


def agree(call, given=None, wanted=None):
    results = reference.evaluate(*call)
    grads = [noise(*value.shape, dtype=value.dtype) for value in results]
    grads = [grad if given is None or n in given else None for n, grad in enumerate(grads)]
    back = *call, grads, wanted or [True] * (1 + len(call[1]))
    with mock.patch.object(native, "call", wraps=native.call) as kernel:
        found = cpu.formula(*call), cpu.formula_backward(*back)
    assert kernel.call_count == 2
    torch.testing.assert_close(found, (results, reference.pull(*back)), rtol=2e-4, atol=2e-4)


def test_functions_are_accurate_at_every_size(native_backend):
    sizes = torch.logspace(-6, 0.5, 50)
    call = _call(_functions, torch.stack([sizes, -sizes]))
    torch.testing.assert_close(cpu.formula(*call), reference.evaluate(*call), rtol=2e-5, atol=3e-6)
    agree(_call(_functions, 2 * noise(3, 37)))
    assert all(value.isnan().all() for value in _functions(torch.full((1, 3), torch.nan)))


@pytest.mark.parametrize("sizes", [(2, 3, 21), (1, 1, 5), (2, 3, 1), (3, 2, 64), (2, 5, 151)])
def test_rows_of_any_width(native_backend, sizes):
    agree(call := _mixed_call(*sizes))
    agree(call, given=[1, 2], wanted=[False, True, False, True])


@formula("nutk nuk nt n")
def _gridded(values, gain, weight, shift):
    scaled = values * gain[:, :, None] * weight[:, None, :, None] + shift
    return scaled, scaled.mean(2), scaled.sum(3).sum(1), gain * gain.conj()


@pytest.mark.parametrize("values", [16, 400, 1 << 16])
def test_tiles_that_do_not_divide_their_axes(native_backend, values, tile):
    tile(values)
    arrays = (noise(2, 3, *end, dtype=torch.complex64) for end in ((7, 70), (70,)))
    agree(_call(_gridded, *arrays, noise(2, 7), torch.tensor(0.3)))


@formula("nk")
def _repeated_mean(values):
    return values.mean(1, keepdim=True).expand_as(values)


def test_a_mean_that_is_repeated_along_its_axis(native_backend):
    agree(_call(_repeated_mean, noise(2, 200) + 1))


def test_views(native_backend):
    values, (gain, level, shift), *_ = _mixed_call(3, 3, 19)
    views = values.mT.contiguous().mT.conj(), gain[:1], level[:, :1].expand(3, 19)
    agree(_call(_mixed, *views, shift))


def test_a_slot_does_not_depend_on_its_batch(native_backend):
    values, (*rest, shift), *_ = _mixed_call(5, 3, 21)
    alone = _mixed(values[3:4], *(each[3:4] for each in rest), shift)
    for one, whole in zip(alone, _mixed(values, *rest, shift), strict=True):
        assert one.equal(whole[3:4])


@pytest.mark.parametrize(("values", "row"), [(plan.TILE, 64), (200, 20)])
def test_the_grid_demapper_and_its_gradients_equal_plain_torch(values, row, tile, monkeypatch):
    tile(values)
    monkeypatch.setattr(plan, "_ROW", row)
    run = _training("sr-ncma", 12, slots=2, impairments="harsh")
    found = run()
    monkeypatch.setenv("NCMA_KERNELS", "torch")
    for value, expected in zip(found, run(), strict=True):
        assert (value - expected).norm() <= 1e-3 * expected.norm() + 1e-8


@pytest.mark.parametrize("table", range(1, 6))
def test_a_plan_that_does_not_fit_is_refused(native_backend, table):
    first, others, *rest = _mixed_call(2, 3, 5)
    steps, sizes, tensors, kinds = program.of_call([first, *others], *rest)
    tables = list(plan.make_plan(steps, sizes[1:], kinds).tables)
    arrays = [tensors[n] for n in steps.reads] + cpu.formula(first, others, *rest)
    native.call("formula", 0, 2, *tables, *arrays)
    tables[table] = np.full_like(tables[table], 1001)
    with pytest.raises(ValueError, match=r"fit|shape|axes"):
        native.call("formula", 0, 2, *tables, *arrays)
