"""Public functions and modules under the habits of PyTorch's users."""

import copy
import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
import torch
from lightning.pytorch.plugins.precision import DoublePrecision
from torch.utils._pytree import tree_leaves
from torch.utils.data import default_collate

import ncma_torch as nt

TWO = nt.Scheme.named("ncma-two-user")
LAYOUT = nt.air_layout(16)


def seeded():
    return torch.Generator().manual_seed(1)


def normal(*shape):
    return torch.from_numpy(np.random.default_rng(1).normal(size=shape))


PAYLOAD = torch.randint(256, (2, 2, 12), dtype=torch.uint8, generator=seeded())
WAVES = nt.transmit(PAYLOAD, TWO)
COLLISION = nt.waveform_link(WAVES, 2.0, generator=seeded())
SLOTS = nt.find_slots(COLLISION.samples, LAYOUT, 2)
SEEN = SLOTS.observation


def scaled(x):
    seen = SEEN.to(x.dtype)
    return nt.Observation(seen.y * x, seen.h, seen.noise_var, seen.pilots)


def prior(x):
    llr = (x - 1) * normal(2, 1, *SEEN.y.shape[1:3]).to(x)  # At 0, where a kink would show.
    return nt.Prior(llr, torch.tensor([[1], [3]]))


# Each is a function of one number, near 1.
SMOOTH = {
    "bcjr_decode": lambda x: nt.bcjr_decode(normal(16).to(x) * x, prior=(x - 1).expand(2)),
    "bcjr_extrinsic": lambda x: nt.bcjr_extrinsic(normal(16).to(x) * x, (7, 5))[1],
    "BcjrDecoder": lambda x: nt.BcjrDecoder(method="max-log")(normal(16).to(x) * x),
    "joint_llr": lambda x: nt.joint_llr(scaled(x).y[0, 0], scaled(x).h[0, 0] * x, TWO, x),
    "JointDemapper": lambda x: nt.JointDemapper("exact")(scaled(x), TWO, prior(x)),
    "SymbolDemapper": lambda x: SYMBOL[x.dtype](scaled(x), TWO),
    "GridDemapper": lambda x: GRID[x.dtype](scaled(x), TWO),
    "transmit": lambda x: (
        nt.transmit(
            PAYLOAD, TWO, points=nt.scheme_points(TWO).to(x.dtype.to_complex()) * (1j * x).exp()
        ).real
    ),
    "ideal_link": lambda x: (
        nt.ideal_link(
            PAYLOAD,
            TWO,
            x,
            generator=seeded(),
            points=nt.scheme_points(TWO).to(x.dtype.to_complex()),
        ).y.real
    ),
    "waveform_link": lambda x: (
        nt.waveform_link(WAVES.to(x.dtype.to_complex()), x, generator=seeded()).samples.real
    ),
    "find_slots": lambda x: (
        nt.find_slots(COLLISION.samples.to(x.dtype.to_complex()) * x, LAYOUT, 2).observation.h.real
    ),
}
GRID = {kind: nt.GridDemapper(TWO, 1, 2).to(kind).eval() for kind in (torch.float32, torch.float64)}
SYMBOL = {kind: nt.SymbolDemapper(TWO, 2).to(kind) for kind in GRID}
RECEIVERS = [
    nt.NcmaReceiver,
    nt.IterativeReceiver,
    nt.SicReceiver,
    nt.MmseSicReceiver,
    nt.LinearReceiver,
]


@pytest.mark.parametrize("name", SMOOTH)
def test_derivatives_and_precision(name):
    def loss(x):
        return SMOOTH[name](x).square().mean()

    def slope(x, **options):
        return torch.autograd.grad(loss(x), x, **options)[0]

    one, step = torch.ones((), dtype=torch.float64), 1e-6
    x = one.clone().requires_grad_()
    first = (loss(one + step) - loss(one - step)) / (2 * step)
    second = (slope(x + step) - slope(x - step)) / (2 * step)
    assert first.dtype == torch.float64 and first != 0
    for found in slope(x), torch.func.grad(loss)(one), torch.func.jvp(loss, (one,), (one,))[1]:
        torch.testing.assert_close(found, first, rtol=1e-3, atol=1e-7)
    found = torch.autograd.grad(slope(x, create_graph=True), x)[0]
    torch.testing.assert_close(found, second, rtol=1e-3, atol=1e-7)
    with torch.autocast("cpu"):
        found = loss(one.float())
    torch.testing.assert_close(found.double(), loss(one.float()).double(), rtol=0.05, atol=0)


@pytest.mark.parametrize("name", list(SMOOTH)[:6])
def test_vmap_and_jacobians(name):
    function, x = SMOOTH[name], torch.tensor([1.0, 1.1], dtype=torch.float64)
    torch.testing.assert_close(torch.vmap(function)(x), torch.stack([*map(function, x)]))
    modes = torch.func.jacfwd, torch.func.jacrev
    torch.testing.assert_close(*(mode(lambda x: function(x).sum())(x[0]) for mode in modes))


def test_the_hessian_of_bcjr():
    def loss(s):
        return nt.bcjr_decode(torch.ones(44) * s).square().sum()

    for found in (
        torch.autograd.functional.hessian(loss, torch.ones(())),
        torch.func.hessian(loss)(torch.ones(())),
    ):
        assert float(found) == pytest.approx(3539, abs=2)


@pytest.mark.parametrize("kind", RECEIVERS)
def test_receivers(kind):
    receiver = kind(TWO, packet_bytes=16)
    wanted = tree_leaves(receiver(SEEN))
    with torch.autocast("cpu"):
        torch.testing.assert_close(tree_leaves(receiver(SEEN)), wanted)
    for other in copy.deepcopy(receiver), pickle.loads(pickle.dumps(receiver)):
        torch.testing.assert_close(tree_leaves(other(SEEN.to(torch.float64))), wanted)


def test_compiled_transmitter_and_receiver():
    torch.testing.assert_close(torch.compile(nt.transmit, backend="eager")(PAYLOAD, TWO), WAVES)
    receiver = nt.NcmaReceiver(TWO, packet_bytes=16)
    found = torch.compile(receiver, backend="eager")(SEEN)
    torch.testing.assert_close(tree_leaves(found), tree_leaves(receiver(SEEN)))


@pytest.mark.parametrize(
    "batch",
    [SEEN, SLOTS, COLLISION, prior(torch.ones(())), nt.NcmaReceiver(TWO, packet_bytes=16)(SEEN)],
)
def test_batches_collate_and_move(batch):
    leaves = tree_leaves(batch)
    for same in default_collate([batch[0], batch[1]]), batch.to("cpu", non_blocking=True):
        torch.testing.assert_close(tree_leaves(same), leaves, equal_nan=True)
    wider = {torch.float32: torch.float64, torch.complex64: torch.complex128}
    wanted = [leaf.to(wider.get(leaf.dtype, leaf.dtype)) for leaf in leaves]
    for double in batch.to(torch.float64), DoublePrecision().convert_input(batch):
        torch.testing.assert_close(tree_leaves(double), wanted, equal_nan=True)


def test_batches_stay_frozen():
    with pytest.raises(FrozenInstanceError):
        SEEN.y = 2 * SEEN.y


def test_a_model_without_pilots_says_so():
    with pytest.warns(UserWarning, match="no pilots"):
        GRID[torch.float32](nt.Observation(SEEN.y, SEEN.h, SEEN.noise_var), TWO)
