"""Formulas and their gradients: each of the package's own, and what tracing must get right."""

import contextlib
import functools
from unittest import mock

import torch

import ncma_torch as nt
from ncma_torch.kernels import formula as fusing
from ncma_torch.kernels import gpu
from ncma_torch.kernels.equalise.reference import equalise
from ncma_torch.kernels.formula import cpu as formula_cpu
from ncma_torch.kernels.formula import gpu as formula_gpu
from ncma_torch.kernels.formula import reference
from ncma_torch.ofdm.observation import motion_in
from support.triton_runs import compare, noise, on_gpu, wide_memory

# Triton widens these by itself when they are large, and so does the kernel before it uses them.
SMALL = {
    f"{name}{end}" for name in ("lengths", "strides") for end in ("", *map("_{}".format, range(99)))
}
# It takes AMD's buffer instructions only for arrays of under 2 GiB.
SMALL |= {"", "value"}


@fusing.formula("nuk nu nk n")
def _mixed(values, gain, level, shift):
    """Sums that are used further and sums that are not, and results that lack an axis."""
    share = level[:, None] / (1 + values.real.square()).sum(1, keepdim=True)
    turned = values * torch.complex(share.cos(), share.sin()) * gain.conj()[..., None]
    return turned, (turned + shift).mean(2), gain * shift, (level * shift).sum(1)


@fusing.formula("nk")
def _functions(x):
    size = x.square()
    curves = x.tanh(), x.sigmoid(), (-size).exp(), x.clamp(-1, 2), x * x.detach(), (5 * x).sin()
    return *curves, size.log1p(), size.log(), size.sqrt(), size.rsqrt()


def _call(function, *tensors):
    return tensors[0], list(tensors[1:]), f"{function.__module__}.{function.__qualname__}", []


def _with_gradients(call):
    grads = [noise(*value.shape, dtype=value.dtype) for value in reference.evaluate(*call)]
    return *call, grads, [True] * (1 + len(call[1]))


def _mixed_call(slots, users, width):
    values, gain = (noise(slots, users, *end, dtype=torch.complex64) for end in ([width], []))
    return _call(_mixed, values, gain, noise(slots, width), torch.tensor(0.7))


def _both(device, call, launches=1, **tolerance):
    tolerance = {"launches": launches, "rtol": 1e-4, "atol": 1e-4} | tolerance
    compare("formula", device, *call, **tolerance)
    compare("formula_backward", device, *_with_gradients(call), **tolerance)


def formula_functions(device):
    sizes = torch.logspace(-6, 0.5, 50)
    compare(
        "formula", device, *_call(_functions, torch.stack([sizes, -sizes])), rtol=2e-5, atol=1e-9
    )
    _both(device, _call(_functions, 2 * noise(3, 37)))


def formula_blocks(device):
    for sizes in (2, 3, 21), (1, 1, 5), (2, 3, 1):
        _both(device, _mixed_call(*sizes))
    with mock.patch.object(formula_gpu, "TILE", 32):
        _both(device, call := _mixed_call(2, 3, 21))
        *_, grads, _ = _with_gradients(call)
        some = [None, *grads[1:3], None], [False, True, False, True]
        compare("formula_backward", device, *call, *some, rtol=1e-4, atol=1e-4)
        _both(device, _mixed_call(1, 33, 2), launches=0)
    _both(device, _mixed_call(0, 3, 21), launches=0)


def formula_strides(device):
    values, (gain, level, shift), *_ = _mixed_call(3, 3, 9)
    views = values.mT.contiguous().mT.conj(), gain[:1], level[:, :1].expand(3, 9)
    _both(device, _call(_mixed, *views, shift))
    with wide_memory(device) as spread:
        for axis in range(3):
            call = _call(_mixed, spread(values, axis), gain, level, shift)
            compare("formula", device, *call, rtol=1e-4, atol=1e-4)


@contextlib.contextmanager
def formulas_by(forward, backward):
    """Inside this, formulas are fused even on the CPU, and these stand for the two operators."""
    inside = []

    def alone(function):
        def run(first, others, *rest):
            inside.append(None)
            try:
                return function(first, list(others), *rest)
            finally:
                inside.pop()

        return run

    with (
        mock.patch.multiple(fusing, _forward=alone(forward), _backward=alone(backward)),
        mock.patch.object(fusing, "_is_served", lambda v: torch.is_tensor(v) and not inside),
        mock.patch.object(formula_cpu, "serves", lambda *_: False),
    ):
        yield


def _training(name, size, slots=1, rounds=1, **link):
    """A function that gives a model's LLRs, and the gradients of its weights and its input."""
    scheme, generator = nt.Scheme.named(name), torch.Generator().manual_seed(2)
    shape, layout = (slots, len(scheme.streams), size), nt.air_layout(size + 4)
    payload = torch.randint(256, shape, dtype=torch.uint8, generator=generator)
    air = nt.waveform_link(nt.transmit(payload, scheme), 15, generator=generator, **link)
    seen = nt.find_slots(air.samples, layout, len(scheme.users)).observation
    assert (motion_in(seen.pilots) is not None) == ("sample_rate" in link)
    model = nt.GridDemapper(scheme, rounds, width=4)
    for weight in model.parameters():
        weight.data += 0.1 * torch.randn(weight.shape, generator=generator)
    given = (seen.y, seen.pilots.channel, seen.pilots.phase) if rounds == 1 else ()
    inputs = [*model.parameters(), *(value.requires_grad_() for value in given)]

    def run():
        llr = model(seen, scheme)
        return llr, *torch.autograd.grad(llr.square().log1p().mean(), inputs)

    return run


def _equalising(users, forcing, symbols=2, width=5, antennas=3):
    shapes = (2, symbols, width, antennas), (2, symbols, width, antennas, users)
    y, h = (noise(*shape, dtype=torch.complex64).requires_grad_() for shape in shapes)
    others = torch.arange(2 * users).view(2, users) != 0
    rest = 1 + noise(2, 1, width, antennas).abs(), torch.tensor([1, 0]), others, users - 1, forcing

    def run():
        output, gain = equalise(y, h, *rest)
        return output, gain, *torch.autograd.grad((output * gain).real.sum(), (y, h))

    return run


def _fused_equals_plain(device, run):
    def by_kernel(operator):
        def call(*arguments):
            with mock.patch.object(gpu, "launch", wraps=gpu.launch) as launch:
                found = on_gpu(operator, device, *arguments)
            assert launch.call_count == 1 and not gpu.failures, (arguments[2], gpu.failures)
            return [value.cpu() for value in found]

        return call

    with formulas_by(by_kernel("formula"), by_kernel("formula_backward")):
        found = run()
    for value, expected in zip(found, run(), strict=True):
        assert (value - expected).norm() <= 1e-3 * expected.norm() + 1e-8


def formula_grid_demapper(device):
    """On a CPU the tiles are large, since the interpreter's time goes by programs."""
    moving = {"channel": nt.Fading("multipath", doppler_hz=2000), "sample_rate": 5e6}
    with mock.patch.object(formula_gpu, "TILE", 16384 if device == "cpu" else formula_gpu.TILE):
        _fused_equals_plain(device, _training("sr-ncma", 12, impairments="harsh"))
        _fused_equals_plain(device, _training("qpsk", 12, antennas=3, **moving))


def formula_equalise(device):
    for settings in (1, False), (3, False), (3, True):
        _fused_equals_plain(device, _equalising(*settings))


def calls():
    yield "formula", *_mixed_call(2, 3, 5)
    yield "formula_backward", *_with_gradients(_mixed_call(2, 3, 5))


def binaries(operator):
    """Those of a training step and of an equaliser: for each formula its last call."""
    found = {"formula": {}, "formula_backward": {}}

    def noted(name, *arguments):
        found[name][arguments[2]] = arguments
        return TWINS[name](*arguments)

    with formulas_by(*(functools.partial(noted, name) for name in found)):
        _training("sr-ncma", 60, slots=2, rounds=2)()
        _equalising(3, False, 22, 48, 2)()
    return found[operator].values()


TWINS = {"formula": reference.evaluate, "formula_backward": reference.pull}
CASES = [
    formula_functions,
    formula_blocks,
    formula_strides,
    formula_grid_demapper,
    formula_equalise,
]
