"""The operators ``ncma_torch::follow`` and ``follow_pilots``: the Wiener filter for moving users.

Both take ``channel``, ``phase``, ``frequency``, ``drift`` and ``noise`` of a ``Pilots``, a guess of
each user's ``doppler`` spread, and a ``Tables``. Both give new ``channel``, ``phase`` and
``frequency``, and the tensors of a ``Motion``.

``follow`` starts from ``matched``, ``[slots, users, antennas, symbols, used]``, which is
``conj(x) y`` without the other users, and ``energy``, ``[slots or absent, users, symbols, used]``,
which is ``|x|²``. Both may carry a weight.

``follow_pilots`` starts from the received ``training`` and ``tones``, and also gives new ``drift``
and ``noise``. ``known`` is ``[users, symbols, used]``: what each user sends in the cells that it
has to itself. ``columns`` is ``[used]``: each subcarrier's place among the pilots, or their number.
``length`` is that of a frame, in samples.

Derivatives come from the twins, which run whenever one is needed.

The Triton kernels serve up to eight users. They find eigenvectors by Jacobi rotations, since
cuSOLVER would make the host wait. The kernel of ``gpu_rounds.py`` needs nearly every register, so
compile it after any change. A grid that tells fewer than ten paths apart is left to plain PyTorch
on every device, and so is ``follow_pilots`` if the training does not repeat.
"""

from typing import Any

from torch import Tensor

from ncma_torch.kernels.registration import like, register
from ncma_torch.kernels.wiener import cpu, gpu, reference

_GIVEN = (
    "Tensor channel, Tensor phase, Tensor frequency, Tensor drift, Tensor noise, Tensor doppler, "
    "Tensor[] cells, Tensor[] filters, Tensor[] delays, Tensor[] dopplers, Tensor[] speeds, "
    "int[] terms, int[] tops"
)


def _shapes(*arguments: Any) -> tuple[Tensor, ...]:
    return tuple(reference.new_outputs(*reference.unpack(arguments[2:])))


def _pilots_shapes(*arguments: Any) -> tuple[Tensor, ...]:
    guess, tables = reference.unpack(arguments[5:])
    return *reference.new_outputs(guess, tables), *like(guess.drift, guess.noise)


follow = register(
    f"follow(Tensor matched, Tensor energy, {_GIVEN}) -> ({', '.join(['Tensor'] * 6)})",
    reference.follow,
    cpu.follow,
    gpu.follow,
    shapes=_shapes,
    differentiable=True,
)
follow_pilots = register(
    "follow_pilots(Tensor training, Tensor tones, Tensor known, Tensor columns, int length, "
    f"{_GIVEN}) -> ({', '.join(['Tensor'] * 8)})",
    reference.follow_pilots,
    cpu.follow_pilots,
    gpu.follow_pilots,
    shapes=_pilots_shapes,
    differentiable=True,
)
