import copy

import pytest
import torch

import ncma_torch as nt
from ncma_torch.modulation.points import user_energy

SR = nt.Scheme.named("sr-ncma")
OTHER = nt.Constellation(SR, torch.tensor([1j, -1j, -2, 2, 3, 1 + 2j, -1 - 2j, -3]))


def payloads(slots, generator):
    return torch.randint(256, (slots, 4, 60), dtype=torch.uint8, generator=generator)


def test_training_keeps_unit_energy_and_moves_the_points(generator):
    points = nt.Constellation(SR)
    scheme, optimizer = SR.replace(points=points), torch.optim.Adam(points.parameters(), 0.05)
    for _ in range(20):
        payload = payloads(2, generator)
        seen = nt.ideal_link(payload, scheme, 6, generator=generator, antennas=1)
        llr, bits = nt.JointDemapper("exact")(seen, scheme), nt.equation_bits(payload, scheme)
        optimizer.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(-llr, bits.float()).backward()
        optimizer.step()
    torch.testing.assert_close(user_energy(points(), SR.user_streams), torch.ones(8))
    assert (points() - nt.scheme_points(SR)).abs().max() > 0.05


def test_points_of_another_energy_get_a_warning(generator):
    loud, payload = 2 * nt.scheme_points(SR), payloads(1, generator)
    for call in (
        lambda: SR.replace(points=loud),
        lambda: nt.transmit(payload, SR, loud),
        lambda: nt.ideal_link(payload, SR, 3, generator=generator, points=loud),
    ):
        with pytest.warns(UserWarning, match="unit mean energy"):
            call()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "kind", [nt.NcmaReceiver, nt.IterativeReceiver, nt.SicReceiver, nt.MmseSicReceiver]
)
def test_every_receiver_takes_points(kind, generator):
    payload = payloads(6, generator)
    seen = nt.ideal_link(payload, SR, [16, 26, 45], generator=generator, antennas=4, points=OTHER)
    for receiver in kind(SR, points=OTHER), kind(SR.replace(points=OTHER())):
        assert torch.equal(receiver(seen).payload, payload)
    assert not kind(SR)(seen).valid.all()


def test_modules_follow_points_that_change(generator):
    points = copy.deepcopy(OTHER)
    payload, sender = payloads(3, generator), nt.Transmitter(SR, points)
    assert list(sender.parameters()) == [points.rails]
    for _ in range(2):
        air = nt.waveform_link(sender(payload), 25, generator=generator)
        seen = nt.find_slots(air.samples, nt.air_layout(), 3).observation
        llr = nt.GridDemapper(SR)(seen, sender.scheme)
        torch.testing.assert_close(
            llr, nt.JointDemapper("exact", points=points)(seen, SR), rtol=1e-3, atol=0.05
        )
        assert ((llr < 0) == nt.equation_bits(payload, SR)).float().mean() > 0.98
        points.rails.data.neg_()


def test_a_scheme_keeps_and_compares_its_points():
    scheme = SR.replace(points=OTHER)
    assert scheme.with_all_equations().points is OTHER and "points=" in repr(scheme)
    assert SR != scheme == copy.deepcopy(scheme) and scheme.replace(points=None) == SR
    assert torch.equal(nt.scheme_points(scheme), OTHER())


@pytest.mark.parametrize("points", [torch.ones(8), torch.ones(7) * 1j, torch.ones(8) * 1j / 0, "x"])
def test_wrong_points_are_refused(points):
    for make in (lambda: SR.replace(points=points)), (lambda: nt.Constellation(SR, points)):
        with pytest.raises(nt.InputError, match="points"):
            make()


def test_users_behind_the_first_256_points_get_their_own(generator):
    scheme = nt.Scheme(["64qam"] * 4 + ["bpsk"])
    bits = torch.randint(2, (25, 9), dtype=torch.uint8, generator=generator)
    assert torch.equal(nt.modulate(bits, scheme)[-1], 1 - 2.0 * bits[-1] + 0j)
