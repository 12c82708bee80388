"""The bounds, against determinants, brute force and the joint demapper."""

import itertools

import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import simulate
from ncma_torch.receivers.capacity import admitted, capacities
from ncma_torch.receivers.references import _alone, any_code
from support.signals import collision, noise


def capacity(h, users):
    """Bits per cell, from ``[slots, cells, antennas, users]``."""
    some = h[..., list(users)].to(torch.complex128)
    return torch.linalg.det(torch.eye(h.shape[2]) + some @ some.mH).real.log2().mean(1)


def sets(users):
    return [[u for u in range(users) if mask >> u & 1] for mask in range(1 << users)]


@pytest.mark.parametrize("gain", [1, 1e3])
def test_capacities_are_log_determinants(gain, generator):
    h = gain * noise(3, 5, 2, 4, generator=generator)
    wanted = torch.stack([capacity(h, users) for users in sets(4)], 1)
    torch.testing.assert_close(capacities(h), wanted)


def test_admission_is_within_a_codeword_of_brute_force(generator):
    sizes = (1, 2, 1, 1)
    room = 1.5 * capacities(noise(300, 2, 2, 4, generator=generator))
    wanted = torch.randint(3, (300, 4), generator=generator)
    loads = torch.tensor([[sizes[u] * (u in s) for s in sets(4)] for u in range(4)])
    every = torch.tensor(list(itertools.product(range(3), repeat=4)))
    fits = (every @ loads <= room[:, None]).all(2) & (every <= wanted[:, None]).all(2)
    best, found = (fits * (every @ loads)[:, -1]).amax(1), admitted(room, wanted, sizes)
    assert (found @ loads <= room).all() and (found <= wanted).all()
    short = best - (found @ loads)[:, -1]
    assert (
        short.max() <= 2 and short.sum() < 0.02 * best.sum() < 0.02 * (wanted @ loads)[:, -1].sum()
    )


@pytest.mark.parametrize(
    ("name", "snr", "antennas"),
    [(",".join(["bpsk"] * 8), -1, 1), ("qpsk,16qam,64qam,bpsk", [3, 9, 12, 0], 1)],
)
def test_no_set_of_users_exceeds_its_capacity(name, snr, antennas, generator):
    scheme, payload, seen = collision(
        name, snr, 8, generator, antennas=antennas, channel="rayleigh"
    )
    valid = any_code(seen, payload, nt.Receiver(scheme)).valid
    bits = 480 * torch.stack([own.sum(1) for own in valid.split(scheme.user_streams, 1)], 1)
    groups = sets(len(scheme.users))[1:]
    spare = torch.stack([1056 * capacity(seen.h[:, 0], g) - bits[:, g].sum(1) for g in groups])
    assert spare.min() >= 0 and valid.any(1).all()


def test_eight_weak_users_on_one_antenna():
    """Five have 1,056 log2(1 + 5 × 0.794) = 2,443 bits for their 2,400, and six 2,669 for 2,880."""
    settings = {"receiver": "limit", "antennas": 1, "snr": "all=-1", "slots": 10}
    assert simulate(scheme=nt.Scheme(["bpsk"] * 8), **settings).points[0].throughput["phy"] == 5
    with pytest.raises(nt.InputError, match=r"12 users.*interference-free"):
        simulate(scheme=nt.Scheme(["bpsk"] * 13), **settings)


@pytest.mark.parametrize(("name", "snr"), [("sr-ncma", -1), ("64qam,qpsk", 8)])
def test_the_bounds_lead_the_receivers(name, snr):
    receivers = "limit,interference-free,iterative,mmse-sic"
    settings = {"channel": "multipath", "snr": f"all={snr}", "slots": 60, "window": 0}
    points = simulate(scheme=name, receiver=receivers, **settings).points
    limit, free, *real = (point.packets["phy"] for point in points)
    assert limit > free > max(real)


def test_the_bounds_take_any_grid_and_count_no_padding():
    """On this grid, about a third of the two symbols is padding."""
    settings = {"receiver": "limit,interference-free", "antennas": 1, "snr": "all=-1", "slots": 6}
    settings["layout"] = "air,fft_size=1024,prefix=64,carriers=800"
    limit, free = simulate(scheme=nt.Scheme(["bpsk"] * 8), **settings).points
    assert limit.throughput["phy"] == 5 and free.throughput["phy"] > 4


def test_subtracting_the_others_equals_the_joint_demapper_that_knows_them(generator):
    scheme, payload, seen = collision("qpsk,16qam,bpsk", 5, 2, generator)
    bits, natives = nt.encode_streams(payload, scheme), torch.tensor(scheme.natives)
    found = _alone(seen, bits, scheme)
    for rows in [0, 1], [2], [3], [4], [5], [6]:
        known = natives.index_fill(0, torch.tensor(rows), 0).expand(2, -1)
        wanted = nt.JointDemapper()(seen, scheme, nt.Prior(1e30 * (1 - 2.0 * bits), known))
        torch.testing.assert_close(found[:, rows], wanted[:, rows], rtol=1e-3, atol=1e-3)
