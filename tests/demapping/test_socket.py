import pytest
import torch
from torch import nn

import ncma_torch as nt
from ncma_torch.demapping.socket import demap_with
from support.signals import collision, payloads

SR = nt.Scheme.named("sr-ncma")


class Changed(nn.Module):
    """Takes no prior, and keeps what it has returned."""

    def __init__(self, change=lambda llr: llr):
        super().__init__()
        self.change, self.outputs = change, []

    def forward(self, observation, scheme):
        self.outputs.append(self.change(nt.JointDemapper()(observation, scheme)))
        return self.outputs[-1]


class Fixed(nn.Module):
    """Gives its own equations whatever is asked for."""

    def __init__(self, scheme):
        super().__init__()
        self.own, self.outputs = scheme, []

    def forward(self, observation, scheme, prior):
        llr = nt.JointDemapper()(observation, self.own, prior)
        self.outputs.append((llr, llr.clone(), prior))
        return llr


def test_a_demapper_without_a_prior_serves_the_first_pass(generator):
    _, payload, seen = collision("sr-ncma", -1, 100, generator)
    clipped = Changed(lambda llr: llr.clamp(-4, 4))
    packets = nt.IterativeReceiver(SR, demapper=clipped)(seen)
    assert len(clipped.outputs) == 1 and clipped.outputs[0].abs().max() == 4
    once = nt.NcmaReceiver(SR, clipped)(seen)
    assert (packets.valid >= once.valid).all() and packets.valid.sum() > once.valid.sum() + 30
    assert torch.equal(packets.payload[packets.valid], payload[packets.valid])
    assert torch.equal(nt.IterativeReceiver(SR, 0, demapper=clipped)(seen).valid, once.valid)


@pytest.mark.parametrize(
    "scheme",
    [SR, SR.replace(equations=[3, 4]), SR.with_all_equations(), nt.Scheme.named("dr-ncma")],
)
def test_a_demapper_of_fewer_equations_is_completed_and_never_written_to(scheme, generator):
    seen = nt.ideal_link(payloads(scheme, 40, generator), scheme, -1, generator=generator)
    fixed = Fixed(scheme)
    packets = nt.IterativeReceiver(scheme, demapper=fixed)(seen)
    assert torch.equal(packets.decoded, nt.IterativeReceiver(scheme)(seen).decoded)
    assert fixed.outputs[0][2] is None and isinstance(fixed.outputs[1][2], nt.Prior)
    assert all(torch.equal(llr, before) for llr, before, _ in fixed.outputs)


@pytest.mark.parametrize("kind", [nt.SymbolDemapper, nt.GridDemapper])
def test_an_untrained_model_in_the_loop_is_the_exact_demapper(kind, generator):
    _, _, seen = collision("sr-ncma", -1, 20, generator)
    learned, exact = (
        nt.IterativeReceiver(SR, demapper=each)(seen).valid
        for each in (kind(SR), nt.JointDemapper("exact"))
    )
    assert torch.equal(learned, exact)
    assert learned.sum() > nt.NcmaReceiver(SR, kind(SR))(seen).valid.sum()


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64])
def test_llrs_of_any_precision(dtype, generator):
    _, _, seen = collision("sr-ncma", -1, 20, generator)
    found = nt.IterativeReceiver(SR, demapper=Changed(lambda llr: llr.to(dtype)))(seen).valid
    assert (found != nt.IterativeReceiver(SR)(seen).valid).sum() <= 2


def test_a_demapper_sees_one_batch_axis(generator):
    seen = nt.ideal_link(payloads(SR, 6, generator).view(2, 3, 4, 60), SR, 5, generator=generator)
    demapper = Changed()
    assert torch.equal(demap_with(demapper, seen, SR), nt.JointDemapper()(seen, SR))
    assert demapper.outputs[0].shape == (6, 11, 22, 48)


class Unary(nn.Module):
    def forward(self, observation):
        return observation


@pytest.mark.parametrize("kind", [nt.NcmaReceiver, nt.IterativeReceiver])
@pytest.mark.parametrize(
    ("demapper", "message"),
    [
        (Changed(lambda llr: llr[:, :4]), r"\[2, 11, 22, 48\], but Changed gave.*\[2, 4, 22, 48\]"),
        (Changed(lambda llr: llr[None]), r"Changed gave.*\[1, 2, 11, 22, 48\]"),
        (Changed(lambda llr: llr.long()), "Changed gave torch.int64"),
        (Changed(lambda llr: (llr, llr)), "Changed gave tuple"),
        (Changed(lambda llr: llr.log()), "Changed gave NaN"),
        (Changed(lambda llr: llr.to("meta")), "Changed gave LLRs on meta"),
        (nt.SymbolDemapper(nt.Scheme.named("dr-ncma")), "SymbolDemapper is for dr-ncma"),
        (nt.SymbolDemapper(SR.with_all_equations()), r"SymbolDemapper is for Scheme.*15\]"),
        (Unary(), r"Unary takes \(observation\)"),
        (nt.JointDemapper, "must be a module"),
    ],
)
def test_a_demapper_that_does_not_fit_is_named(kind, demapper, message, generator):
    _, _, seen = collision("sr-ncma", 5, 2, generator)
    with pytest.raises(nt.InputError, match=message):
        kind(SR, demapper=demapper)(seen)


def test_a_prior_is_never_dropped(generator):
    _, _, seen = collision("sr-ncma", 5, 2, generator)
    prior = nt.Prior(torch.zeros(2, 1, 22, 48), torch.ones(2, 1, dtype=torch.int64))
    with pytest.raises(nt.InputError, match="Changed takes no prior"):
        demap_with(Changed(), seen, SR, prior)
