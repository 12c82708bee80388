import pytest
import torch

import ncma_torch as nt
from support.signals import collision


@pytest.mark.parametrize("kind", [nt.SicReceiver, nt.MmseSicReceiver])
@pytest.mark.parametrize("name", ["sr-ncma", "ncma-qpsk", "bpsk,bpsk,16qam"])
def test_users_far_apart_all_decode(kind, name, generator):
    scheme, payload, seen = collision(name, [25, 50, 80], 20, generator, antennas=1)
    assert torch.equal(kind(scheme)(seen).payload, payload)
    assert kind(scheme)(seen[:0]).valid.shape == (0, len(scheme.streams))


def test_sic_keeps_its_order_and_stops_at_a_failure(generator):
    scheme, _, seen = collision("ncma-bpsk", [60, 40, 20], 20, generator)
    assert not nt.SicReceiver(scheme)(seen).valid.any()
    assert nt.SicReceiver(scheme, [60, 40, 20])(seen).valid.all()
    assert nt.MmseSicReceiver(scheme)(seen).valid.all()
    assert nt.SicReceiver(scheme, [3, 3, 0]).order == (1, 0, 2)
