import copy
import math
from dataclasses import dataclass

import pytest
import torch

import ncma_torch as nt
from ncma_torch.coding.cell_map import data_symbols
from ncma_torch.receivers.references import interference_free
from support.codes import Repetition
from support.signals import payloads

RECEIVERS = [nt.NcmaReceiver, nt.IterativeReceiver, nt.SicReceiver, nt.MmseSicReceiver]


class Lopsided(nt.Code):
    """Two packets take far more than twice the bits of one, and an odd number."""

    def encode(self, bits):
        return torch.cat([bits, bits[:, : bits.shape[1] - 127]], 1).long()

    def decode(self, llr):
        return llr[:, : (llr.shape[1] + 127) // 2] < 0

    def extrinsic(self, llr):
        return 0 * llr


def observe(link, payload, scheme, snr, generator):
    if link == "ideal":
        return nt.ideal_link(payload, scheme, snr, generator=generator)
    samples = nt.waveform_link(nt.transmit(payload, scheme), snr, generator=generator).samples
    layout = nt.air_layout(payload.shape[-1] + 4, scheme.code)
    return nt.find_slots(samples, layout, len(scheme.users)).observation


@pytest.mark.parametrize("link", ["ideal", "waveform"])
@pytest.mark.parametrize("name", ["bpsk,split-qpsk", "qpsk,qpsk", "bpsk,qpsk"])
@pytest.mark.parametrize("code", [Repetition(), Lopsided(), nt.ConvolutionalCode(rate="3/4")])
def test_an_own_code_goes_through_both_links_and_every_receiver(link, name, code, generator):
    scheme = nt.Scheme.named(name, code=code)
    payload = payloads(scheme, 4, generator, 12)
    seen = observe(link, payload, scheme, [25, 45], generator)
    for kind in RECEIVERS:
        receiver = kind(scheme, packet_bytes=16)
        assert receiver.scheme.code is code
        assert torch.equal(receiver(seen).payload, payload), kind
        assert receiver(seen[:0]).valid.shape == (0, len(scheme.streams))
    assert torch.equal(interference_free(seen, payload, nt.Receiver(scheme, 16)).payload, payload)
    assert nt.NcmaReceiver(scheme, packet_bytes=16)(seen).decoded.all()


def test_the_frame_holds_the_longer_of_the_two_codewords():
    assert (data_symbols(16, Lopsided()), data_symbols(64, Repetition())) == (5, 32)
    assert nt.air_layout(64, nt.ConvolutionalCode()) == nt.air_layout()
    with pytest.raises(nt.InputError, match="Repetition spreads 1500 bytes over 1,250 symbols"):
        nt.air_layout(1500, Repetition(5))


def test_repetition_loses_as_many_packets_as_its_formula_says(generator):
    scheme = nt.Scheme(["bpsk"], code=Repetition())
    seen = nt.ideal_link(
        payloads(scheme, 2000, generator, 12), scheme, 0, antennas=1, generator=generator
    )
    expected = (1 - math.erfc(math.sqrt(3)) / 2) ** 128
    passed = nt.NcmaReceiver(scheme, packet_bytes=16)(seen).valid.float().mean()
    assert passed == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("name", ["sr-ncma", "dr-ncma"])
def test_an_own_codes_extrinsic_llrs_help_the_loop(name, generator):
    class Silent(Repetition):
        def extrinsic(self, llr):
            return 0 * llr

    scheme = nt.Scheme.named(name, code=Repetition())
    seen = nt.ideal_link(payloads(scheme, 600, generator, 12), scheme, 1, generator=generator)
    helped, alone = (
        nt.IterativeReceiver(each, packet_bytes=16)(seen).valid.sum()
        for each in (scheme, scheme.replace(code=Silent()))
    )
    assert helped > alone + 20


@pytest.mark.parametrize("name", ["sr-ncma", "dr-ncma"])
def test_the_general_path_equals_the_fused_one(name, generator):
    class Same(nt.ConvolutionalCode):
        def decode(self, llr):
            calls.append(len(llr))
            return super().decode(llr)

    scheme, calls = nt.Scheme.named(name), []
    seen = nt.ideal_link(payloads(scheme, 60, generator), scheme, -1, generator=generator)
    fused, general = (nt.IterativeReceiver(s)(seen) for s in (scheme, scheme.replace(code=Same())))
    assert calls and 0 < fused.valid.sum() < fused.valid.numel()
    assert torch.equal(fused.decoded, general.decoded)


def test_a_code_that_is_changed_gets_new_tables(generator):
    scheme = nt.Scheme.named("dr-ncma", code=(code := Repetition(2)))
    receiver, payload = nt.NcmaReceiver(scheme), payloads(scheme, 2, generator)
    for code.times in 2, 4:
        seen = nt.ideal_link(payload, scheme, 30, generator=generator)
        assert torch.equal(receiver(seen).payload, payload)


def test_schemes_compare_and_show_their_codes():
    @dataclass
    class Matrix(nt.Code):
        rows: torch.Tensor

    class Plain(nt.Code):
        def __init__(self, times):
            self.times = times

    default = nt.Scheme(["bpsk"])
    for one, other in (Plain(2), Plain(3)), (Matrix(torch.eye(2)), Matrix(torch.ones(2, 2))):
        scheme = default.replace(code=one)
        assert len({scheme, copy.deepcopy(scheme), default.replace(code=other), default}) == 3
        assert scheme.with_all_equations().code is one and scheme.replace(code=None) == default
    assert repr(default.replace(code=nt.ConvolutionalCode())) == "Scheme(['bpsk'], equations=[1])"
    assert repr(default.replace(code=Plain(2))).endswith("[1], code=Plain(times=2))")


@pytest.mark.parametrize(
    ("method", "function", "message"),
    [
        ("length", lambda self, k: k / 2, r"Bad.length\(128\) must be a whole number.*64.0"),
        ("length", lambda self, k: 2 * k, r"Bad.*\[8, 256\] from encode, got.*\[8, 384\]"),
        ("encode", lambda self, bits: bits.numpy(), "Bad.*from encode, got ndarray"),
        ("encode", lambda self, bits: 1 - 2.0 * bits, "Bad.*0 or 1.*the value -1"),
        ("encode", nt.Code.encode, r"Bad must define encode\(bits\)"),
        ("decode", lambda self, llr: llr < 0, r"Bad.*\[22, 128\] from decode, got.*\[22, 384\]"),
        ("posterior", nt.Code.posterior, r"Bad must define decode\(llr\) or posterior"),
        ("extrinsic", nt.Code.extrinsic, r"Bad must define extrinsic\(llr\)"),
        ("extrinsic", lambda self, llr: llr[:, 1:], r"Bad.*from extrinsic, got.*383\]"),
        ("extrinsic", lambda self, llr: llr * math.nan, "Bad.*from extrinsic, got the value nan"),
    ],
)
def test_a_code_that_does_not_fit_is_named(method, function, message, generator):
    scheme = nt.Scheme.named("sr-ncma", code=type("Bad", (Repetition,), {method: function})())
    with pytest.raises(nt.InputError, match=message):
        seen = nt.ideal_link(payloads(scheme, 2, generator, 12), scheme, -9, generator=generator)
        nt.IterativeReceiver(scheme, packet_bytes=16)(seen)


@pytest.mark.parametrize("code", ["conv", Repetition, nt.ConvEncoder()])
def test_what_is_no_code_is_refused(code):
    with pytest.raises(nt.InputError, match="code must be an instance"):
        nt.Scheme(["bpsk"], code=code)
