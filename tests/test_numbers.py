"""NumPy's and torch's numbers count as numbers."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import ncma_torch as nt

SR = nt.Scheme.named("sr-ncma")
PAYLOAD = torch.zeros(2, 4, 60, dtype=torch.uint8)
Y = torch.ones(5, 1) * 1j


def seeded():
    return torch.Generator().manual_seed(1)


CALLS = {
    "impairments": lambda n: nt.Impairments(linewidth_hz=n(50), adc_bits=n(6), iq_db=n(0.5)),
    "order": lambda n: nt.SicReceiver(SR, n([3, 9, 1]), n(32)).order,
    "rounds": lambda n: repr(nt.IterativeReceiver(SR, n(2)).rounds),
    "ideal": lambda n: nt.ideal_link(
        PAYLOAD, SR, n([1, 2, 3]), generator=seeded(), antennas=n(3)
    ).y.tolist(),
    "waveform": lambda n: nt.waveform_link(
        nt.transmit(PAYLOAD, SR), n(3), generator=seeded(), sample_rate=n(10**6), gap=n(9)
    ).samples.tolist(),
    "noise": lambda n: nt.joint_llr(Y, Y[..., None], nt.Scheme(["bpsk"]), n(2)).tolist(),
    "layout": lambda n: hash(
        replace(nt.air_layout(n(64)), gap=n(3), pilot_subcarriers=n((-21, -7, 7, 21)))
    ),
    "users": lambda n: repr(nt.FrontEnd(nt.air_layout(), n(3)).users),
    "equations": lambda n: repr(nt.Scheme(["bpsk", "bpsk"], n([1, 3]))),
    "code": lambda n: repr(nt.ConvolutionalCode(n([5, 7]))),
    "erasure": lambda n: nt.rs_encode(PAYLOAD, [n(7), n(9)]).tolist(),
    "messages": lambda n: repr(nt.MacDecoder(SR, n([4, 4, 8]), n(10)).message_packets),
    "access": lambda n: repr(nt.RandomAccess(nt.Preambles(n(257), n(2)), antennas=n(2))),
    "sequence": lambda n: nt.zadoff_chu(n(7), n(2)).tolist(),
    "thresholds": lambda n: repr(nt.Thresholds(weak=n(1.5))),
    "model": lambda n: nt.GridDemapper(SR, n(1), n(2), n(3))._settings,
}


@pytest.mark.parametrize("kind", [lambda value: np.array(value)[()], torch.tensor])
@pytest.mark.parametrize("name", CALLS)
def test_the_result_is_that_of_plain_numbers(name, kind):
    assert CALLS[name](kind) == CALLS[name](lambda value: value)


def test_too_many_users_in_an_observation_name_the_remedy(generator):
    air = nt.waveform_link(nt.transmit(PAYLOAD, SR), 10, generator=generator)
    with pytest.raises(nt.InputError, match=r"find_slots.*users=3"):
        nt.NcmaReceiver(SR)(nt.find_slots(air.samples, nt.air_layout()).observation)
