"""Copies the slots of many tensors in one launch."""

import triton.language as tl

from ncma_torch.kernels.gpu_language import kernel


@kernel
def copy(
    per_slot: tl.tensor,
    table: tl.tensor,
    sources: tl.tuple,
    targets: tl.tuple,
    parts: tl.int32,
    SCALING: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """``parts`` programs share a slot. ``table`` has each source's length, stride and power."""
    program = tl.program_id(0).to(tl.int64)
    slot = program // parts
    part = (program % parts).to(tl.int32)
    given = tl.load(per_slot + slot)
    for number in tl.static_range(len(sources)):
        length = tl.load(table + 3 * number)
        stride = tl.load(table + 3 * number + 1)
        power = tl.load(table + 3 * number + 2)
        for first in range(part * BLOCK, length, parts * BLOCK):
            at = first + tl.arange(0, BLOCK).to(tl.int64)
            if SCALING:
                scaled = tl.load(sources[number] + (slot * stride + at), at < length) * given
                scaled *= tl.where(power == 2, given, 1.0)
                tl.store(targets[number] + (slot * length + at), scaled, at < length)
            else:
                words = tl.load(sources[number] + (given * stride + at), at < length)
                tl.store(targets[number] + (slot * length + at), words, at < length)
