"""The operator ``ncma_torch::bcjr``: soft decisions on a terminated convolutional code.

``llr`` is ``[frames, outputs * steps]``, and ``prior`` is ``[frames, k]``, or ``[frames, 0]`` for
none. The results are the posterior LLRs, ``[frames, k]``, and the extrinsic LLRs, shaped like
``llr``, or ``[frames, 0]`` unless they are asked for. The backward pass keeps only the inputs.

On a CPU each vector lane takes a frame, and a thread holds the metrics of at most 1,024 steps:
those of a longer frame are worked out twice. On a GPU a program takes two frames, and stores their
forward metrics.
"""

from ncma_torch.kernels.bcjr import cpu, gpu, reference, twin
from ncma_torch.kernels.derivatives import differentiate_natively
from ncma_torch.kernels.registration import like, register

bcjr = register(
    "bcjr(Tensor llr, Tensor prior, int[] generators, bool exact, bool extrinsic) "
    "-> (Tensor, Tensor)",
    reference.bcjr,
    cpu.bcjr,
    gpu.bcjr,
    shapes=lambda llr, prior, code, exact, extrinsic: reference.new_outputs(llr, code, extrinsic),
)
_backward = register(
    "bcjr_backward(Tensor to_posterior, Tensor to_extrinsic, Tensor llr, Tensor prior, "
    "int[] generators, bool exact) -> (Tensor, Tensor)",
    reference.bcjr_backward,
    cpu.bcjr_backward,
    gpu.bcjr_backward,
    shapes=lambda to_posterior, to_extrinsic, llr, prior, *_: tuple(like(llr, prior)),
)
differentiate_natively(bcjr, lambda *arguments: _backward(*arguments[:-1]), twin.bcjr, 2)
