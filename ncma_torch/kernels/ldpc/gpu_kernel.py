"""Layered LDPC decoding in Triton: a program takes a frame, and its threads a layer's checks.

Row ``r`` has the edges from ``bounds[r]`` to ``bounds[r + 1]``. An edge is its column's first bit
and its shift. Threads pass bits to each other through memory, so a barrier follows each layer.
"""

import triton
import triton.language as tl

from ncma_torch.kernels.gpu_language import kernel
from ncma_torch.kernels.ldpc import reference

_LIMIT = tl.constexpr(reference.LIMIT)
_HOPELESS = tl.constexpr(reference.HOPELESS)
_SUREST = tl.constexpr(reference.SUREST)
_INF = tl.constexpr(float("inf"))


@triton.jit
def _place(edge: tl.tensor, check: tl.tensor, z: tl.tensor) -> tl.tensor:
    turned = check + tl.load(edge + 1)
    return tl.load(edge) + tl.where(turned < z, turned, turned - z)


@triton.jit
def _soft_bit(llr: tl.tensor) -> tl.tensor:
    """``tanh(llr / 2)``."""
    small = tl.exp(-tl.abs(llr))
    return tl.where(llr < 0, small - 1, 1 - small) / (1 + small)


@triton.jit
def _update(
    total: tl.tensor,
    messages: tl.tensor,
    later: tl.tensor,
    edges: tl.tensor,
    first: tl.tensor,
    end: tl.tensor,
    check: tl.tensor,
    z: tl.tensor,
    scale: tl.tensor,
    SUM_PRODUCT: tl.constexpr,
) -> None:
    """Some checks of one layer. ``later`` takes the product over the edges after each one."""
    live = check < z
    product = tl.full(check.shape, 1.0, tl.float32)
    least, second = tl.full(check.shape, _INF, tl.float32), tl.full(check.shape, _INF, tl.float32)
    for back in range(end - first):
        edge = end - 1 - back
        given = tl.load(total + _place(edges + 2 * edge, check, z), live, 0.0)
        given -= tl.load(messages + edge * z + check, live, 0.0)
        if SUM_PRODUCT:
            tl.store(later + (edge - first) * z + check, product, live)
            product *= _soft_bit(given)
        else:
            product = tl.where(given < 0, -product, product)
            second = tl.minimum(second, tl.maximum(least, tl.abs(given)))
            least = tl.minimum(least, tl.abs(given))
    tl.debug_barrier()
    earlier = tl.full(check.shape, _SUREST, tl.float32)
    for edge in range(first, end):
        bit, old = total + _place(edges + 2 * edge, check, z), messages + edge * z + check
        given = tl.load(bit, live, 0.0) - tl.load(old, live, 0.0)
        if SUM_PRODUCT:
            others = earlier * tl.load(later + (edge - first) * z + check, live, 0.0)
            message = tl.log((1 + others) / (1 - others))
            earlier *= _soft_bit(given)
        else:
            size = tl.minimum(scale * tl.where(tl.abs(given) == least, second, least), _LIMIT)
            message = size * tl.where(given < 0, -product, product)
        tl.store(old, message, live)
        tl.store(bit, given + message, live)
    tl.debug_barrier()


@triton.jit
def _iterate(
    llr: tl.tuple,
    total: tl.tensor,
    messages: tl.tensor,
    bounds: tl.tensor,
    edges: tl.tensor,
    bits: tl.tensor,
    z: tl.tensor,
    rows: tl.tensor,
    scale: tl.tensor,
    allowed: tl.tensor,
    SUM_PRODUCT: tl.constexpr,
    READ: tl.constexpr,
    CHECKS: tl.constexpr,
) -> tl.tensor:
    """Start from ``llr``, and return whether a check still fails."""
    lane = tl.arange(0, CHECKS).to(tl.int64)
    count = tl.load(bounds + rows) * z
    for at in range(0, bits, CHECKS):
        given = READ(llr, at + lane, at + lane < bits)
        tl.store(
            total + at + lane, tl.minimum(tl.maximum(given, -_LIMIT), _LIMIT), at + lane < bits
        )
    for done in range(0, count, CHECKS):
        tl.store(messages + done + lane, 0.0, done + lane < count)
    tl.debug_barrier()
    unsolved = tl.full((), 1, tl.int32)
    while (unsolved != 0) & (allowed > 0):
        for row in range(rows):
            first, end = tl.load(bounds + row), tl.load(bounds + row + 1)
            for at in range(0, z, CHECKS):
                _update(
                    total,
                    messages,
                    messages + count,
                    edges,
                    first,
                    end,
                    at + lane,
                    z,
                    scale,
                    SUM_PRODUCT,
                )
        failing = tl.zeros((CHECKS,), tl.int1)
        for row in range(rows):
            first, end = tl.load(bounds + row), tl.load(bounds + row + 1)
            for at in range(0, z, CHECKS):
                odd = tl.zeros((CHECKS,), tl.int1)
                for edge in range(first, end):
                    place = _place(edges + 2 * edge, at + lane, z)
                    odd ^= tl.load(total + place, at + lane < z, 0.0) < 0
                failing |= odd
        unsolved = tl.max(failing.to(tl.int32))
        allowed -= 1
        tl.debug_barrier()
    return unsolved != 0


@triton.jit
def solve(
    given: tl.tuple,
    total: tl.tensor,
    messages: tl.tensor,
    graph: tl.tuple,
    rules: tl.tuple,
    READ: tl.constexpr,
    CHECKS: tl.constexpr,
) -> None:
    """Decode the frame ``READ(given, bit, live)``. ``total`` ends up with its extrinsic LLRs."""
    bounds, edges, bits, z, rows = graph
    scale, iterations, retries, promising = rules
    lane = tl.arange(0, CHECKS).to(tl.int64)
    unsolved = _iterate(
        given, total, messages, bounds, edges, bits, z, rows, scale, iterations, False, READ, CHECKS
    )
    if unsolved & (retries != 0):
        known = tl.zeros((CHECKS,), tl.float32)
        for at in range(0, bits, CHECKS):
            soft = _soft_bit(READ(given, at + lane, at + lane < bits))
            known += soft * soft
        allowed = tl.where(tl.sum(known) >= promising, retries, _HOPELESS)
        _iterate(
            given, total, messages, bounds, edges, bits, z, rows, scale, allowed, True, READ, CHECKS
        )

    for at in range(0, bits, CHECKS):
        tl.store(total + at + lane, 0.0, at + lane < bits)
    for edge in range(tl.load(bounds + rows)):
        tl.debug_barrier()
        for at in range(0, z, CHECKS):
            bit, live = total + _place(edges + 2 * edge, at + lane, z), at + lane < z
            message = tl.load(messages + edge * z + at + lane, live, 0.0)
            tl.store(bit, tl.load(bit, live, 0.0) + message, live)
    tl.debug_barrier()


@triton.jit
def _load(given: tl.tuple, bit: tl.tensor, live: tl.tensor) -> tl.tensor:
    return tl.load(given[0] + bit, live, 0.0)


@kernel
def decode(
    llr: tl.tensor,
    extrinsic: tl.tensor,
    scratch: tl.tensor,
    bounds: tl.tensor,
    edges: tl.tensor,
    frames: tl.int64,
    bits: tl.int32,
    z: tl.int32,
    rows: tl.int32,
    room: tl.int32,
    scale: tl.float32,
    iterations: tl.int32,
    retries: tl.int32,
    promising: tl.float32,
    CHECKS: tl.constexpr,
) -> None:
    program = tl.program_id(0).to(tl.int64)
    messages = scratch + program * room
    for frame in range(program, frames, tl.num_programs(0).to(tl.int64)):
        graph, rules = (bounds, edges, bits, z, rows), (scale, iterations, retries, promising)
        solve(
            (llr + frame * bits,), extrinsic + frame * bits, messages, graph, rules, _load, CHECKS
        )
