"""Complex operations as real ones, on the real and the imaginary part.

torch's ``ComplexTensor`` does the like, but has no FFT, scatter or linear algebra, and the ONNX
exporter knows only a few complex operations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ncma_torch.experiments.exporting.program import aten, mapped

Rule = Callable[..., Any]


@dataclass(frozen=True)
class Rails:
    real: Any
    imag: Any


def is_complex(value: Any) -> bool:
    return isinstance(value, Rails | complex)


def rails(value: Any) -> Any:
    if is_complex(value):
        return value
    return Rails(value, torch.zeros_like(value) if isinstance(value, Tensor) else 0)


def _linear(*places: int) -> Rule:
    """For an operation that is linear in the arguments at these places, taken together."""

    def rule(op: Any, *args: Any, **kwargs: Any) -> Rails:
        given = [mapped(rails, arg) if n in places else arg for n, arg in enumerate(args)]
        if kwargs.get("dtype"):
            kwargs["dtype"] = kwargs["dtype"].to_real()
        real = op(*mapped(lambda v: v.real if is_complex(v) else v, given), **kwargs)
        return Rails(real, op(*mapped(lambda v: v.imag if is_complex(v) else v, given), **kwargs))

    return rule


def _bilinear(op: Any, a: Any, b: Any, *rest: Any) -> Rails:
    if not is_complex(b):
        return Rails(op(a.real, b, *rest), op(a.imag, b, *rest))
    if not is_complex(a):
        return Rails(op(a, b.real, *rest), op(a, b.imag, *rest))
    return Rails(
        op(a.real, b.real, *rest) - op(a.imag, b.imag, *rest),
        op(a.real, b.imag, *rest) + op(a.imag, b.real, *rest),
    )


def _times(a: Any, b: Any) -> Rails:
    return _bilinear(torch.mul, a, b)


def _convolution(op: Any, values: Rails, weight: Rails, bias: Rails | None, *rest: Any) -> Rails:
    result = _bilinear(op, values, weight, None, *rest)
    if bias is None:
        return result
    shape = -1, *[1] * (weight.real.ndim - 2)
    return Rails(result.real + bias.real.view(shape), result.imag + bias.imag.view(shape))


def _size(z: Any) -> Any:
    return (z.real * z.real + z.imag * z.imag) ** 0.5


def _divide(a: Any, b: Any) -> Rails:
    if not is_complex(b):
        return _bilinear(torch.div, a, b)
    power = b.real * b.real + b.imag * b.imag
    return _times(a, Rails(b.real / power, -b.imag / power))


def _polar(size: Tensor, angle: Tensor) -> Rails:
    return Rails(size * angle.cos(), size * angle.sin())


def _angle(z: Rails) -> Tensor:
    return torch.atan2(z.imag, z.real)


def _power(z: Any, exponent: Any) -> Rails:
    if exponent == 2:
        return _times(z, z)
    if not isinstance(exponent, int | float):
        raise NotImplementedError
    return _polar(_size(z) ** exponent, _angle(z) * exponent)


def _equal(a: Any, b: Any) -> Tensor:
    a, b = rails(a), rails(b)
    return (a.real == b.real) & (a.imag == b.imag)


def _cast(_: Any, z: Any, dtype: torch.dtype | None = None, **__: Any) -> Any:
    if dtype is None:
        return z
    if not dtype.is_complex:
        return ~_equal(z, 0) if dtype == torch.bool else z.real.to(dtype)
    z = rails(z)
    return Rails(z.real.to(dtype.to_real()), z.imag.to(dtype.to_real()))


def _fourier(_: Any, z: Any, axes: list[int], scaling: int, forward: bool) -> Rails:
    """A product with the DFT's matrix. ``scaling`` is the power of ``1 / √size``."""
    for axis in axes:
        size = z.real.shape[axis]
        steps = torch.arange(size, dtype=torch.float64)
        angles = steps[:, None] * steps * (2 * math.pi / size) * (-1 if forward else 1)
        parts = (part * size ** (-scaling / 2) for part in (angles.cos(), angles.sin()))
        matrix = Rails(*(part.to(z.real.dtype) for part in parts))
        z = _bilinear(lambda x, m, at: (x.movedim(at, -1) @ m).movedim(-1, at), z, matrix, axis)
    return z


def _real_fourier(op: Any, x: Tensor, axes: list[int], scaling: int, onesided: bool) -> Rails:
    z = _fourier(op, x, axes, scaling, True)
    kept = x.shape[axes[-1]] // 2 + 1 if onesided else x.shape[axes[-1]]
    return Rails(z.real.narrow(axes[-1], 0, kept), z.imag.narrow(axes[-1], 0, kept))


def _plain(function: Rule) -> Rule:
    return lambda _, *args, **kwargs: function(*args, **kwargs)


def _for(names: str, rule: Rule) -> dict[Any, Rule]:
    return {getattr(aten, name): rule for name in names.split()}


# Each takes the operation, and then its arguments.
RULES: dict[Any, Rule] = {
    **_for("reshape permute transpose t expand squeeze unsqueeze repeat flip roll", _linear(0)),
    **_for("slice select diagonal unfold gather index index_select tril triu", _linear(0)),
    **_for("sum mean cumsum neg", _linear(0)),
    **_for("cat stack", _linear(0)),
    **_for("add sub rsub slice_scatter select_scatter diagonal_scatter", _linear(0, 1)),
    **_for("constant_pad_nd index_put masked_fill", _linear(0, 2)),
    **_for("scatter scatter_add index_copy", _linear(0, 3)),
    **_for("mul mm bmm mv dot", _bilinear),
    **_for("_conj _conj_physical conj_physical", lambda _, z: Rails(z.real, -z.imag)),
    aten.where: _linear(1, 2),
    aten.convolution: _convolution,
    aten._to_copy: _cast,
    aten._fft_c2c: _fourier,
    aten._fft_r2c: _real_fourier,
    aten.complex: lambda _, *parts: Rails(*torch.broadcast_tensors(*parts)),
    aten.view_as_complex: lambda _, both: Rails(both[..., 0], both[..., 1]),
    aten.view_as_real: lambda _, z: torch.stack([z.real, z.imag], -1),
    aten.polar: _plain(_polar),
    aten.abs: _plain(_size),
    aten.angle: _plain(_angle),
    aten.div: _plain(_divide),
    aten.reciprocal: lambda _, z: _divide(torch.ones_like(z.real), z),
    aten.sgn: lambda _, z: _divide(z, _size(z).clamp(min=torch.finfo(z.real.dtype).tiny)),
    aten.pow: _plain(_power),
    aten.sqrt: lambda _, z: _power(z, 0.5),
    aten.rsqrt: lambda _, z: _power(z, -0.5),
    aten.exp: lambda _, z: _polar(z.real.exp(), z.imag),
    aten.log: lambda _, z: Rails(_size(z).log(), _angle(z)),
    aten.eq: _plain(_equal),
    aten.ne: lambda _, a, b: ~_equal(a, b),
    aten.isnan: lambda _, z: z.real.isnan() | z.imag.isnan(),
}
