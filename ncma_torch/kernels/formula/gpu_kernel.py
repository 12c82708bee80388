"""A formula in Triton. Its steps are unrolled, so their values stay in registers."""

# ruff: noqa: RUF005 (Triton cannot unpack into a tuple.)
# mypy: disable-error-code="assignment, var-annotated"

import math

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel, summed

_PER_RADIAN = tl.constexpr(0.5 / math.pi)


@triton.constexpr_function
def name(code: int) -> str:
    return code.to_bytes(16).strip(b"\0").decode()


@triton.jit
def log1p(x: tl.tensor) -> tl.tensor:
    series = x * (1 + x * (-1 / 2 + x * (1 / 3 + x * (-1 / 4 + x * (1 / 5)))))
    return tl.where(tl.abs(x) < 0.05, series, tl.log(1 + x))


@triton.jit
def tanh(x: tl.tensor) -> tl.tensor:
    s = x * x
    series = x + x * s * (-1 / 3 + s * (2 / 15 + s * (-17 / 315 + s * (62 / 2835))))
    fading = tl.exp(-2 * tl.abs(x))
    return tl.where(s < 0.09, series, tl.where(x < 0, fading - 1, 1 - fading) / (1 + fading))


@triton.jit
def operate(NAME: tl.constexpr, a: tl.tensor, b: tl.tensor, c: tl.tensor) -> tl.tensor:
    if NAME == "+":
        a += b
    elif NAME == "-":
        a -= b
    elif NAME == "*":
        a *= b
    elif NAME == "/":
        a /= b
    elif NAME == "if negative":
        a = tl.where(a < 0, b, c)
    elif NAME == "exp":
        a = tl.exp(a)
    elif NAME == "log":
        a = tl.log(a)
    elif NAME == "log1p":
        a = log1p(a)
    elif NAME == "sqrt":
        a = tl.sqrt(a)
    elif NAME == "tanh":
        a = tanh(a)
    elif NAME == "sigmoid":
        a = 1 / (1 + tl.exp(-a))
    elif NAME == "cos":
        a = cx.rotation(a * _PER_RADIAN)[0]
    elif NAME == "sin":
        a = cx.rotation(a * _PER_RADIAN)[1]
    else:
        tl.static_assert(NAME == "detach")
    return a


@triton.jit
def along(values: tl.tensor, AXIS: tl.constexpr, AXES: tl.constexpr) -> tl.tensor:
    for other in tl.static_range(AXES):
        if other != AXIS:
            values = tl.expand_dims(values, other)
    return values


@triton.jit
def locate(
    arrays: tl.tuple, grid: tl.tuple, LAYOUTS: tl.constexpr, RAIL: tl.constexpr
) -> tl.tensor:
    """The tile's places in one rail of an array.

    A layout has the floats to a value, where the strides start (-1 for a contiguous array), and
    then the axes.
    """
    index, sizes, strides = grid
    offset = index[0] * 0
    for n in tl.static_range(2, len(LAYOUTS[RAIL // 2])):
        place = index[LAYOUTS[RAIL // 2][n]]
        if LAYOUTS[RAIL // 2][1] < 0:
            offset = offset * sizes[LAYOUTS[RAIL // 2][n]] + place * LAYOUTS[RAIL // 2][0]
        else:
            offset += place * strides[LAYOUTS[RAIL // 2][1] + n - 2]
    return arrays[RAIL // 2] + RAIL % 2 + offset


@triton.jit
def within(live: tl.tuple, LAYOUTS: tl.constexpr, RAIL: tl.constexpr) -> tl.tensor:
    inside = live[0]
    for n in tl.static_range(2, len(LAYOUTS[RAIL // 2])):
        if LAYOUTS[RAIL // 2][n] < len(live):
            inside &= live[LAYOUTS[RAIL // 2][n]]
    return inside


@kernel
def run(
    first: tl.tensor,
    others: tl.tuple,
    strides: tl.tuple,
    batch: tl.int64,
    lengths: tl.tuple,
    STEPS: tl.constexpr,
    LAYOUTS: tl.constexpr,
    TILE: tl.constexpr,
    CUT: tl.constexpr,
) -> None:
    """``TILE`` has each axis's block, and ``CUT`` whether it has several.

    Where a result lacks an axis, the programs along that axis all write the same values.
    """
    arrays, rest = (first,) + others, tl.program_id(0).to(tl.int64)
    sizes, counts, blocks, index, live = (), (), (), (), ()
    for axis in tl.static_range(len(TILE) - 1, 0, -1):
        size = tl.cast(lengths[axis - 1], tl.int64)
        count = (size + (TILE[axis] - 1)) // TILE[axis] if CUT[axis] else 1
        sizes, counts, blocks = (size,) + sizes, (count,) + counts, (rest % count,) + blocks
        rest //= count
    sizes, blocks = (batch,) + sizes + (batch,) + counts, (rest,) + blocks
    for axis in tl.static_range(len(TILE)):
        places = along(blocks[axis] * TILE[axis] + tl.arange(0, TILE[axis]), axis, len(TILE))
        live += (places < sizes[axis],)
        index += (tl.minimum(places, sizes[axis] - 1),)  # Spare threads read the last value.
    grid = index + blocks, sizes, strides

    values = ()
    for n in tl.static_range(len(STEPS)):
        if name(STEPS[n][0]) == "constant":
            value = tl.full((), STEPS[n][1], tl.float32)
        elif name(STEPS[n][0]) == "size":
            value = sizes[STEPS[n][1]].to(tl.float32)
        elif name(STEPS[n][0]) == "block":
            value = blocks[STEPS[n][1]].to(tl.float32)
        elif name(STEPS[n][0]) == "sum":
            value = summed(tl.where(live[STEPS[n][1]], values[STEPS[n][2]], 0.0), STEPS[n][1])
        elif name(STEPS[n][0]) == "load":
            value = tl.load(locate(arrays, grid, LAYOUTS, STEPS[n][1]))
        elif name(STEPS[n][0]) == "store":
            places = locate(arrays, grid, LAYOUTS, STEPS[n][1])
            tl.store(places, values[STEPS[n][2]], within(live, LAYOUTS, STEPS[n][1]))
        else:
            value = operate(
                name(STEPS[n][0]), values[STEPS[n][2]], values[STEPS[n][3]], values[STEPS[n][4]]
            )
        values += (value,)
