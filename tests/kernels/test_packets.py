import pytest
import torch

from ncma_torch import InputError
from ncma_torch.kernels.packets import reference, viterbi_packets
from support.gpu_cases.packets import slots_of_packets


@pytest.mark.parametrize(
    "shape",
    [(0, 2, 3), (2, 2, 0), (1, 1, 1), (19, 16, 11), (2, 1100, 2), (3, 5, 2, 3)],
)
def test_equals_its_twin(shape, native_backend):
    inputs = slots_of_packets(*shape)
    assert torch.equal(viterbi_packets(*inputs), reference.viterbi_packets(*inputs))


def test_a_place_behind_the_values_reads_zero(backend):
    llr, places, *rest = slots_of_packets(3, 4, 2)
    unsent = places.clone()
    unsent[:, 3::4] = llr.shape[1]
    erased = llr.index_fill(1, places[:, 3::4].maximum(~places[:, 3::4]).flatten().long(), 0)
    assert torch.equal(viterbi_packets(llr, unsent, *rest), viterbi_packets(erased, places, *rest))


def test_bad_input_never_reaches_the_kernel(native_backend):
    llr, places, *rest = slots_of_packets(3, 4, 2)
    with pytest.raises(ValueError, match="out of range"):
        viterbi_packets(llr[:, :-20], places, *rest)
    with pytest.raises(ValueError, match="places"):
        viterbi_packets(llr, places[:, :-2], *rest)
    with pytest.raises(InputError, match="NaN"):
        viterbi_packets(llr * torch.nan, places, *rest)
