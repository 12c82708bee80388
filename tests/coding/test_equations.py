import pytest
import torch

import ncma_torch as nt
from support.codes import Repetition


@pytest.mark.parametrize("code", [None, Repetition()])
@pytest.mark.parametrize("name", ["sr-ncma", "dr-ncma", "ncma-qpsk"])
def test_labels_match_the_demapper_and_both_decoders(name, code, generator):
    scheme = nt.Scheme.named(name, code=code)
    shape = (2, 3, len(scheme.streams), 16)
    payload = torch.randint(256, shape, dtype=torch.uint8, generator=generator)
    seen = nt.ideal_link(payload, scheme, 30, generator=generator, antennas=4)
    llr = nt.JointDemapper()(seen, scheme).requires_grad_()
    assert torch.equal((llr < 0).byte(), nt.equation_bits(payload, scheme))
    bits = nt.equation_bits(payload, scheme, coded=False)
    assert torch.equal(nt.decode_equations(llr, scheme, 20), bits)
    soft = nt.decode_equations(llr, scheme, 20, soft=True)
    assert torch.equal((soft < 0).byte(), bits)
    assert torch.autograd.grad(soft.sum(), llr)[0].abs().sum() > 0
    first = (bits[..., : len(scheme.streams), :8].long() << torch.arange(8)).sum(-1)
    assert torch.equal(first.byte(), payload[..., 0])


def test_llrs_of_another_size_are_refused():
    with pytest.raises(nt.InputError, match=r"llr.*11, 22, 48.*4, 22, 48"):
        nt.decode_equations(torch.ones(4, 22, 48), nt.Scheme.named("sr-ncma"))
