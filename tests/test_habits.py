"""Public functions and modules under the habits of PyTorch's users."""

import copy
import pickle
from dataclasses import FrozenInstanceError
from functools import partial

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
CODED = nt.encode_streams(PAYLOAD, TWO)
BITS = (normal(2, 24) > 0).to(torch.uint8)
MASKS = torch.tensor([1, 2])
CHECKED = nt.append_check(PAYLOAD, MASKS)
PACKETS = nt.NcmaReceiver(TWO, packet_bytes=16)(SEEN)
EQUATIONS = torch.cat([PAYLOAD, PAYLOAD[:, :1] ^ PAYLOAD[:, 1:]], 1)
DECODED = torch.tensor([[True, False, True], [False, False, True]])
TONES = torch.linspace(-0.45, 0.45, 4)
LDPC = nt.LdpcCode(iterations=2, retries=0)
LDPC_LLR = normal(1, LDPC.length(128)) + 1


def scaled(x):
    seen = SEEN.to(x.dtype)
    return nt.Observation(seen.y * x, seen.h, seen.noise_var, seen.pilots)


def turned(x):
    return nt.scheme_points(TWO, x.dtype.to_complex()) * (1j * x).exp()


def samples(x):
    return COLLISION.samples.to(x.dtype.to_complex()) * x


def learned_points(x):
    module = POINTS[x.dtype]
    moved = {name: p + x * normal(*p.shape).to(p) for name, p in module.named_parameters()}
    return torch.func.functional_call(module, moved, ())


def prior(x):
    llr = (x - 1) * normal(2, 1, *SEEN.y.shape[1:3]).to(x)  # At 0, where a kink would show.
    return nt.Prior(llr, torch.tensor([[1], [3]]))


def admit(access, snr_db, generator):
    return access(snr_db, generator=generator).admitted


def groups(snr_db):
    return [group.users for group in nt.group_users(snr_db)]


# Each is a function of one number, near 1.
SMOOTH = {
    "bcjr_decode": lambda x: nt.bcjr_decode(normal(16).to(x) * x, prior=(x - 1).expand(2)),
    "bcjr_extrinsic": lambda x: nt.bcjr_extrinsic(normal(16).to(x) * x, (7, 5))[1],
    "BcjrDecoder": lambda x: nt.BcjrDecoder(method="max-log")(normal(16).to(x) * x),
    "joint_llr": lambda x: nt.joint_llr(scaled(x).y[0, 0], scaled(x).h[0, 0] * x, TWO, x),
    "JointDemapper": lambda x: nt.JointDemapper("exact")(scaled(x), TWO, prior(x)),
    "modulate": lambda x: nt.modulate(CODED.flatten(-2), TWO, turned(x)).real,
    "rate_gain": lambda x: nt.rate_gain(x),
    "ConvolutionalCode": lambda x: nt.ConvolutionalCode().posterior(normal(16).to(x) * x),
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
    "find_slots": lambda x: nt.find_slots(samples(x), LAYOUT, 2).observation.h.real,
    "FrontEnd": lambda x: nt.FrontEnd(LAYOUT, 2)(samples(x)).observation.h.real,
    "Mapper": lambda x: nt.Mapper(TWO, turned(x))(CODED.flatten(-2)).real,
    "Transmitter": lambda x: nt.Transmitter(TWO, turned(x))(PAYLOAD).real,
    "Constellation": lambda x: learned_points(x)[..., 0].real,
    "LdpcCode": lambda x: LDPC.posterior(LDPC_LLR.to(x) * x),
    "decode_equations": lambda x: nt.decode_equations(
        normal(1, 3, *CODED.shape[-2:]).to(x) * x, TWO, 16, soft=True
    ),
    "Preambles": lambda x: nt.Preambles().profile(
        nt.zadoff_chu()[None].to(x.dtype.to_complex()) * x
    ),
}
GRID = {kind: nt.GridDemapper(TWO, 1, 2).to(kind).eval() for kind in (torch.float32, torch.float64)}
SYMBOL = {kind: nt.SymbolDemapper(TWO, 2).to(kind) for kind in GRID}
POINTS = {kind: nt.Constellation(TWO).to(kind) for kind in GRID}
RECEIVERS = [
    nt.NcmaReceiver,
    nt.IterativeReceiver,
    nt.SicReceiver,
    nt.MmseSicReceiver,
    nt.LinearReceiver,
]
BATCHES = [SEEN, SEEN.pilots, SLOTS, COLLISION, prior(torch.ones(())), PACKETS]
MEASURED = nt.MeasuredFading(
    torch.view_as_complex(normal(3, 2, 4, 2)).cfloat(), TONES, torch.arange(3)
)
# Each is what to call and its arguments; `seeded` stands for a fresh generator.
CALLS = {
    "append_check": (nt.append_check, PAYLOAD, MASKS),
    "check_packets": (nt.check_packets, CHECKED, MASKS),
    "identify_packets": (nt.identify_packets, CHECKED, 2),
    "PacketCheck": (nt.PacketCheck(2), CHECKED),
    "conv_encode": (nt.conv_encode, BITS),
    "ConvEncoder": (nt.ConvEncoder(), BITS),
    "viterbi_decode": (nt.viterbi_decode, normal(2, 24).float()),
    "ViterbiDecoder": (nt.ViterbiDecoder(), normal(2, 24).float()),
    "BcjrDecoder": (nt.BcjrDecoder(), normal(2, 24).float()),
    "ConvolutionalCode": (nt.ConvolutionalCode().decode, normal(2, 24).float()),
    "LdpcCode": (LDPC.decode, LDPC_LLR.float()),
    "encode_streams": (nt.encode_streams, PAYLOAD, TWO),
    "equation_bits": (nt.equation_bits, PAYLOAD, TWO),
    "scheme_points": (nt.scheme_points, TWO),
    "Constellation": (nt.Constellation(TWO),),
    "Mapper": (nt.Mapper(TWO, nt.Constellation(TWO)), CODED.flatten(-2)),
    "Transmitter": (nt.Transmitter(TWO), PAYLOAD),
    "Fading": (nt.Fading("multipath"), 2, 2, 2, TONES, seeded),
    "MeasuredFading": (MEASURED, 2, 2, 2, TONES, seeded),
    "FrontEnd": (nt.FrontEnd(LAYOUT, 2), COLLISION.samples),
    "JointDemapper": (nt.JointDemapper("exact"), SEEN, TWO),
    "SymbolDemapper": (SYMBOL[torch.float32], SEEN, TWO),
    "GridDemapper": (GRID[torch.float32], SEEN, TWO),
    "phy_bridge": (nt.phy_bridge, EQUATIONS, DECODED, TWO),
    "PhyBridge": (nt.PhyBridge(TWO), EQUATIONS, DECODED),
    "rs_encode": (nt.rs_encode, PAYLOAD[0], [3, 7]),
    "rs_decode": (nt.rs_decode, PAYLOAD[0], [3, 7]),
    "zadoff_chu": (nt.zadoff_chu,),
    "Preambles": (nt.Preambles().detect, nt.zadoff_chu().expand(1, 2, -1)),
    "RandomAccess": (partial(admit, nt.RandomAccess()), torch.tensor([[9.0, 20.0]]), seeded),
    "group_users": (groups, torch.tensor([6.0, 7.0, 9.0, 22.0])),
}
SLOW_TO_TRACE = [
    *("FrontEnd", "GridDemapper", "RandomAccess"),
    # The compiled transmitter and receiver, below, run these or the functions in them.
    *("Transmitter", "encode_streams", "equation_bits", "append_check", "check_packets"),
]
TRACED = [name for name in CALLS if name not in SLOW_TO_TRACE]
INTERFACES = ["Code", "Demapper", "Receiver"]  # Tested through what implements them.
NO_TENSORS = [
    *("FrameLayout", "Impairments", "InputError", "JointMacDecoder", "MacDecoder", "Message"),
    *("Scheme", "Thresholds", "TrainingField", "active_kernels", "air_layout"),
]


def test_every_public_name_is_in_a_table():
    classes = [kind.__name__ for kind in (*RECEIVERS, *map(type, BATCHES))]
    assert {*SMOOTH, *CALLS, *classes, *INTERFACES, *NO_TENSORS} == set(nt.__all__)


same = partial(torch.testing.assert_close, equal_nan=True)


def call(function, *arguments):
    return tree_leaves(function(*(a() if a is seeded else a for a in arguments)))


def doubled(value):
    if isinstance(value, torch.nn.Module):
        return copy.deepcopy(value).double()
    if isinstance(value, torch.Tensor):
        wide = value.is_floating_point() or value.is_complex()
        return value.to(torch.promote_types(value.dtype, torch.float64)) if wide else value
    return value.to(torch.float64) if isinstance(value, nt.Observation) else value


@pytest.mark.parametrize("name", CALLS)
def test_copies_autocast_and_double_give_the_same(name):
    function, *arguments = CALLS[name]
    wanted = call(function, *arguments)
    for other in copy.deepcopy(function), pickle.loads(pickle.dumps(function)):
        same(call(other, *arguments), wanted, rtol=0, atol=0)
    with torch.autocast("cpu"):
        found = call(function, *arguments)
    same(found, wanted, rtol=0.05, atol=0.05)
    found = call(*map(doubled, CALLS[name]))
    if name == "Fading":  # As with torch.randn, a seed draws other numbers in double precision.
        assert (found[0].dtype, found[0].shape) == (torch.complex128, wanted[0].shape)
    else:
        same(found, wanted, rtol=1e-2, atol=1e-2, check_dtype=False)


@pytest.mark.parametrize("name", TRACED)
def test_compiled_calls_give_the_same(name):
    function, *arguments = CALLS[name]
    torch.compiler.reset()  # Past its limit of recompilations, the compiler would just call it.
    found = call(torch.compile(function, backend="eager"), *arguments)
    torch.testing.assert_close(found, call(function, *arguments))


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


@pytest.mark.parametrize("name", list(SMOOTH)[:9])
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


@pytest.mark.parametrize("batch", BATCHES)
def test_batches_collate_and_move(batch):
    leaves = tree_leaves(batch)
    for moved in default_collate([batch[0], batch[1]]), batch.to("cpu", non_blocking=True):
        same(tree_leaves(moved), leaves)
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
