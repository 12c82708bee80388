"""The operator ``ncma_torch::settle``: books what a round has decoded, and plans the next one.

``payload`` and ``decoded`` are as for :mod:`ncma_torch.kernels.bridge`, for the whole batch. Their
rows ``slot``, which differ, are the open slots. ``more`` and ``passed`` are what the last round
made of the equations that it ``tried``, if there was one; they are merged in.

``paired`` has a bit for each stream that does not interfere with the next. A slot is worth another
round if it is unresolved, and ``patient`` holds, an equation passed, or the streams that it tried
interfere. The results are for the open slots, and the last three count only where ``going``:

- ``going``, bool: whether it is worth another round;
- the ``basis`` and its payloads, as in ``Packets``;
- ``wanted``, bool ``[open, equations]``: of those that are the same given the basis, the first;
- ``soft``, bool ``[open, streams]``: the wanted streams, if they interfere or ``all_soft`` holds;
- ``[open, 2 streams]``: the equations of a prior made of the basis and the soft streams.

The Triton kernel serves up to 256 equations.
"""

from ncma_torch.kernels.registration import register
from ncma_torch.kernels.settle import cpu, gpu, reference

settle = register(
    "settle(Tensor(a!) payload, Tensor(b!) decoded, Tensor slot, Tensor? more, Tensor? passed, "
    "Tensor? tried, int[] equations, int streams, int paired, bool patient, bool all_soft) -> "
    "(Tensor going, Tensor basis, Tensor solved, Tensor wanted, Tensor soft, Tensor prior)",
    reference.settle,
    cpu.settle,
    gpu.settle,
    shapes=lambda payload, _, slot, *others: reference.new_outputs(payload, slot, others[4]),
)
