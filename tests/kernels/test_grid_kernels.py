"""The grid demapper's kernels and their gradients, against their twins."""

import itertools
from unittest import mock

import pytest
import torch

import ncma_torch as nt
from ncma_torch.demapping import grid_network
from ncma_torch.experiments import load_demapper
from ncma_torch.kernels import compress, contract, moments, native, network
from ncma_torch.kernels.formula import formula
from support.gpu_cases.formula import formulas_by
from support.signals import noise, payloads


def agree(fast, twin, inputs, generator):
    inputs = [value.requires_grad_() for value in inputs]
    found, wanted = fast(*inputs), twin(*inputs)
    torch.testing.assert_close(found, wanted, rtol=1e-4, atol=1e-4)
    outer = [torch.randn(v.shape, dtype=v.dtype, generator=generator) for v in wanted]
    pulled = (torch.autograd.grad(result, inputs, outer) for result in (found, wanted))
    torch.testing.assert_close(*pulled, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("width", [1, 3, 8, 21])
@pytest.mark.parametrize("axes", [(), (1,), (3,), (0, 2, 3)])
def test_sums_of_products(native_backend, width, axes, generator):
    def fast(a, b):
        sums = contract.times(a, b, *axes), contract.inner(a, b, *axes)
        return *sums, contract.inner(b, a, *axes, real=True), contract.squares(b, *axes)

    def twin(a, b):
        products = a * b, a.conj() * b, (b.conj() * a).real, b.abs().square()
        return tuple(value.sum(axes) if axes else value for value in products)

    for shape in (2, 1, 5, width), (1, 3, 5, 1):
        a, b = noise(*shape, generator=generator), noise(2, 3, 1, width, generator=generator)
        for pair in (a, b), (a.real, b.conj()), (a, b.imag), (a.real, b.real):
            agree(fast, twin, [value.detach() for value in pair], generator)


def test_second_derivatives_of_sums_of_products(native_backend, generator):
    def slopes(inner):
        def run(a, b):
            total = (inner(a, b).imag.square() + inner(a, a).real).sum()
            return torch.autograd.grad(total, (a, b), create_graph=True)

        return run

    fast, twin = slopes(lambda a, b: contract.inner(a, b, 1)), slopes(torch.linalg.vecdot)
    agree(fast, twin, list(noise(2, 3, 9, generator=generator)), generator)


@pytest.mark.parametrize(("users", "count", "rows"), [(1, 4, 0), (2, 8, 1), (3, 16, 3)])
def test_moments(native_backend, users, count, rows, generator):
    shapes = (2, users, 21), (2, users, users, 21), (users, count)
    matched, gram, points = (noise(*shape, generator=generator) for shape in shapes)
    inputs = [matched, gram, torch.randn(2, rows, 21, generator=generator)]
    rest = torch.randint(count, (2, rows), generator=generator), points
    agree(
        lambda *some: moments.moments(*some, *rest),
        lambda *some: moments.reference.moments(*some, *rest),
        inputs,
        generator,
    )
    torch.library.opcheck(torch.ops.ncma_torch.moments.default, (*inputs, *rest))


@pytest.mark.parametrize(("size", "used"), [(8, 5), (64, 52), (128, 128), (12, 7)])
def test_compression(native_backend, size, used, generator):
    arguments = (
        noise(2, 3, 5, used, generator=generator),
        torch.rand(2, 3, 5, generator=generator),
        torch.tensor([0.6, 0.4, 0.3]),
        torch.randperm(size, generator=generator)[:used],
        size,
    )
    torch.testing.assert_close(
        compress.compress(*arguments), compress.reference.compress(*arguments)
    )
    torch.library.opcheck(compress.compress, arguments)


@pytest.mark.parametrize(
    ("batch", "sizes", "kernel", "length"),
    [(1, [1, 1], 1, 1), (19, [3, 9, 5, 2], 5, 7), (33, [2, 4, 3], 3, 12), (2, [5, 6, 1], 5, 2)],
)
def test_network(native_backend, batch, sizes, kernel, length, generator):
    pairs = list(itertools.pairwise(sizes))
    shapes = [(batch, sizes[0], length), *((b, a, kernel) for a, b in pairs)]
    shapes += [(size,) for size in sizes[1:]]
    inputs = [torch.randn(shape, generator=generator) * 0.7 for shape in shapes]

    def by(function):
        return lambda x, *rest: (function(x, list(zip(rest, rest[len(pairs) :], strict=False)), 2),)

    def plain(x, layers, limit):
        for number, layer in enumerate(layers):
            x = x * x.sigmoid() if number else limit * (x / limit).tanh()
            x = torch.conv1d(x, *layer, padding=kernel // 2)
        return x

    def slopes(function):
        return lambda *x: torch.autograd.grad(by(function)(*x)[0].sin().sum(), x, create_graph=True)

    with mock.patch.object(native, "call", wraps=native.call) as call:
        agree(by(network.network), by(plain), inputs, generator)
    assert [each.args[0] for each in call.mock_calls] == ["network", "network_backward"]
    agree(slopes(network.network), slopes(plain), inputs, generator)


def test_slots_in_parts_give_the_llrs_of_the_whole(generator, monkeypatch):
    scheme = nt.Scheme.named("sr-ncma")
    sent = nt.transmit(payloads(scheme, 5, generator, 12), scheme)
    samples = nt.waveform_link(sent, 8, generator=generator).samples
    seen = nt.find_slots(samples, nt.air_layout(16), 3).observation
    llr = torch.randn(5, 1, *seen.y.shape[1:3], generator=generator)
    prior, model = nt.Prior(llr, torch.ones(5, 1).long()), nt.GridDemapper(scheme, feedback=True)
    for weight in model.parameters():
        weight.data += 0.1 * torch.randn(weight.shape, generator=generator)
    whole = model(seen, scheme, prior)
    monkeypatch.setattr(grid_network, "_CELLS_AT_ONCE", 2 * llr[0].numel())
    with torch.no_grad():
        torch.testing.assert_close(model(seen, scheme, prior), whole, rtol=1e-3, atol=1e-2)


@formula("nuk nk")
def _shares(values, level):
    return values * (level[:, None] / contract.squares(values, 1)[:, None]).sqrt()


@pytest.fixture
def fused():
    """As on a GPU, with the twins in the kernels' place."""
    operators = torch.ops.ncma_torch.formula.default, torch.ops.ncma_torch.formula_backward.default
    with formulas_by(*(spies := [mock.Mock(wraps=each) for each in operators])):
        yield spies


def test_a_formula_has_second_derivatives_even_of_one_tensor_given_twice(fused, generator):
    def slopes(function, times):
        def run(x):
            total = function(torch.stack([x, x.cos()], 1), x).sin().sum()
            total = total + times(x, x).sin().sum()
            return torch.autograd.grad(total, x, create_graph=True)

        return run

    def plain(values, level):
        return values * (level[:, None] / values.square().sum(1, keepdim=True)).sqrt()

    x = (1 + torch.rand(2, 5, generator=generator)).requires_grad_()
    agree(slopes(_shares, contract.times), slopes(plain, torch.mul), [x], generator)
    assert fused[0].called


def test_a_formula_leaves_transforms_and_other_dtypes_to_its_twin(fused, generator):
    values, level = noise(4, 2, 3, 5, generator=generator), torch.ones(2, 5)
    found = torch.vmap(_shares, (0, None))(values, level)
    assert _shares(values[0].cdouble(), level.double()).dtype == torch.complex128
    assert _shares(values[0, :0], level[:0]).shape == (0, 3, 5) and not fused[0].called
    torch.testing.assert_close(_shares(values[1], level), found[1])
    assert fused[0].call_count == 1


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_the_fused_demapper_trains_under_autocast(dtype, fused, generator):
    scheme = nt.Scheme.named("sr-ncma")
    sent = nt.transmit(payloads(scheme, 2, generator, 12), scheme)
    samples = nt.waveform_link(sent, 8, generator=generator, impairments="harsh").samples
    seen, model = nt.find_slots(samples, nt.air_layout(16), 3).observation, load_demapper(scheme)
    with torch.autocast("cpu", dtype):
        llr = model.train()(seen, scheme)
    llr.tanh().square().sum().backward()
    assert fused[1].called and all(weight.grad.isfinite().all() for weight in model.parameters())
    exact = model(seen, scheme)
    assert llr.dtype == torch.float32 and (llr - exact).norm() < 0.02 * exact.norm()
