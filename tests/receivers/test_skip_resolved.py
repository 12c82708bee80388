"""Skipping the XORs of streams that are already decoded."""

import pytest
import torch

import ncma_torch as nt
from support.signals import payloads


@pytest.mark.parametrize("name", ["sr-ncma", "dr-ncma", "qpsk,qpsk", "bpsk"])
def test_the_packets_are_the_same(name, generator):
    scheme = nt.Scheme.named(name)
    sent = nt.transmit(payloads(scheme, 200, generator), scheme)
    samples = nt.waveform_link(sent, 2, generator=generator).samples
    seen = nt.find_slots(samples, nt.air_layout(), len(scheme.users)).observation
    every, fewer = (nt.NcmaReceiver(scheme, skip_resolved=skip)(seen) for skip in (False, True))
    for field in "payload", "valid", "direct", "sources", "basis", "basis_payload":
        assert torch.equal(getattr(fewer, field), getattr(every, field)), field
    assert not (fewer.decoded & ~every.decoded).any()
    assert not fewer.decoded[every.direct.all(-1), len(scheme.streams) :].any()


@pytest.mark.parametrize("kind", [nt.NcmaReceiver, nt.IterativeReceiver])
def test_many_xors_are_demapped_only_in_open_slots(kind, generator):
    scheme = nt.Scheme.named("16qam,split-qpsk,bpsk")
    seen = nt.ideal_link(payloads(scheme, 40, generator), scheme, 11, generator=generator)
    every, fewer = (kind(scheme, skip_resolved=skip) for skip in (False, True))
    asked = []
    fewer.demapper.register_forward_hook(lambda *call: asked.append(call[-1].shape[:2]))
    found, wanted = fewer(seen), every(seen)
    for field in "payload", "valid", "direct", "basis", "basis_payload":
        assert torch.equal(getattr(found, field), getattr(wanted, field)), field
    assert (wanted.valid > wanted.direct).any()
    left = int((~nt.NcmaReceiver(scheme)(seen).direct.all(-1)).sum())
    assert 0 < left < 40
    assert asked[:2] == [(40, 7), (left, len(scheme.equations))]
