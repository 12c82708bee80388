"""The native BCJR decoder and its gradient, for the [133, 171] code on CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.bcjr import reference

_CONVERTED_AT_ONCE = 1 << 20


@native.or_twin(reference.bcjr)
def bcjr(
    llr: Tensor, prior: Tensor, generators: list[int], exact: bool, extrinsic: bool
) -> tuple[Tensor, Tensor]:
    native.needs(generators == native.GENERATORS and llr.dtype != torch.float64)
    outputs = reference.new_outputs(llr, generators, extrinsic)
    _run("bcjr", exact, (llr, prior), outputs)
    return outputs


@native.or_twin(reference.bcjr_backward)
def bcjr_backward(
    to_posterior: Tensor,
    to_extrinsic: Tensor,
    llr: Tensor,
    prior: Tensor,
    generators: list[int],
    exact: bool,
) -> tuple[Tensor, Tensor]:
    native.needs(generators == native.GENERATORS and llr.dtype != torch.float64)
    outputs = llr.new_empty(llr.shape), prior.new_empty(prior.shape)
    _run("bcjr_backward", exact, (llr, prior, to_posterior, to_extrinsic), outputs)
    return outputs


def _run(kernel: str, exact: bool, inputs: tuple[Tensor, ...], outputs: tuple[Tensor, ...]) -> None:
    llr = inputs[0]
    try:
        if all(value.dtype == torch.float32 and value.is_contiguous() for value in inputs):
            native.call(kernel, 4 * llr.numel(), exact, *inputs, *outputs)
            return
        for part in reference.parts(len(llr), _CONVERTED_AT_ONCE // llr.shape[1]):
            given = [value[part].float().contiguous() for value in inputs]
            found = [torch.empty_like(value[part], dtype=torch.float32) for value in outputs]
            native.call(kernel, 4 * given[0].numel(), exact, *given, *found)
            for output, value in zip(outputs, found, strict=True):
                reference.write(output[part], value)
    except FloatingPointError:
        reference.check_numbers(*inputs[:2])
        raise
