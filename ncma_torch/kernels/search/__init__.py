"""The operator ``ncma_torch::search``: the frames in raw samples, and who sends in each.

``samples`` and ``offset`` are as in :mod:`ncma_torch.kernels.frames`. The peaks of ``detect`` with
these ``weights`` are candidates, and ``verify`` judges them. ``noise`` is the deviation of that
detector at one antenna, or None if nothing repeats. ``spans`` is a ``Spans``. The results are the
number of frames and then, in order, their ``row``, ``start``, ``common`` and the users ``present``.
Zeros follow, up to a length that depends on the shapes alone. There is no gradient.

The Triton kernels serve what those of ``verify`` do. They can differ from plain PyTorch in three
corner cases: of exactly equal peaks within five places only the first is a candidate, of a
candidate's shifts only the best is a rival, and rivals are counted in the order of their peaks.
"""

from ncma_torch.kernels.registration import register
from ncma_torch.kernels.search import gpu, reference

search = register(
    "search(Tensor samples, Tensor offset, Tensor weights, float? noise, Tensor[] cells, "
    "int users, int[] spans) -> (Tensor, Tensor, Tensor, Tensor, Tensor)",
    reference.search,
    None,
    gpu.search,
    shapes=reference.new_outputs,
)
