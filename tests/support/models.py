"""A demapper that can hold each of the things that modules commonly hold."""

import dataclasses
import io
import threading
import warnings

import numpy as np
import torch
from torch import nn
from torch.nn.utils import parametrizations, prune
from torch.utils.checkpoint import checkpoint

import ncma_torch as nt


def conv():
    return nn.Conv2d(11, 11, 1)


def quietly(make, *arguments):
    """For what torch has deprecated, and researchers still use."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return make(*arguments)


class Holding(nn.Module):
    """A gain, beside attributes, or buffers whose values change with the seed."""

    def __init__(self, table=..., persistent=True, **attributes):
        super().__init__()
        self.gain = nn.Parameter(torch.rand(()))
        if table is not ...:
            self.register_buffer("table", table, persistent)
        for name, value in attributes.items():
            setattr(self, name, value)

    def forward(self, x):
        return self.gain * x


class Extra(Holding):
    def get_extra_state(self):
        return self.extra

    def set_extra_state(self, state):
        self.extra = state


class Using(nn.Module):
    """Calls ``use(self, x)``."""

    def __init__(self, use, **parts):
        super().__init__()
        self.use = use
        for name, value in parts.items():
            setattr(self, name, value)

    def forward(self, x):
        return self.use(self, x)


class Closing(Holding):
    def __init__(self):
        super().__init__()
        gain, self.inner = self.gain, conv()
        self.first, self.second = lambda x: self.inner(x), lambda x, by=gain: by * x
        self.inner.register_forward_hook(lambda _, __, y: self.second(y))

    def forward(self, x):
        return self.first(x)


class Caching(Holding):
    """Fills an empty buffer, a buffer of None and a cache at its first call."""

    def __init__(self):
        super().__init__(None, cache={})
        self.register_buffer("seen", torch.empty(0))

    def forward(self, x):
        if self.table is None:
            self.table, self.seen = torch.rand(x.shape[-1]), torch.rand(3)
        self.last = [self.gain * self.table * self.cache.setdefault("one", torch.ones(1))]
        return x * self.last[0]


class Merging(Holding):
    """Like a low-rank adapter, it does more in ``train`` than set a flag."""

    merged = False

    def train(self, mode=True):
        self.merged = not mode
        return super().train(mode)

    def forward(self, x):
        assert not (self.training and self.merged)
        return super().forward(x)


def tied():
    first, second = conv(), conv()
    second.weight = first.weight
    return nn.Sequential(first, second, first)


def compiled_in_place(part):
    part.compile(backend="eager")
    return part


def compiled_forward():
    part = Holding()
    part.forward = torch.compile(part.forward, backend="eager")
    return part


def parameter(*shape, dtype):
    return nn.Parameter(torch.rand(shape, dtype=dtype))


def odd_state():
    number = int(torch.randint(99, ()))
    values = [number, None, "text", float("inf"), 1j, b"\0", torch.float16, {1, 2}]
    return {"values": values, (1, 2): np.arange(number), 3: np.float32(number), "t": torch.rand(2)}


HEADS = {
    "frozen norm": lambda: nn.Sequential(conv(), nn.BatchNorm2d(11).requires_grad_(False).eval()),
    "resting norm": lambda: nn.Sequential(nn.BatchNorm2d(11).eval(), nn.BatchNorm2d(11), conv()),
    "dropout": lambda: nn.Sequential(conv(), nn.Dropout(0.1)),
    "lazy": lambda: nn.Sequential(nn.LazyConv2d(11, 1), nn.LazyBatchNorm2d()),
    "old weight_norm": lambda: quietly(nn.utils.weight_norm, conv()),
    "weight_norm": lambda: parametrizations.weight_norm(conv()),
    "old spectral_norm": lambda: nn.utils.spectral_norm(conv()),
    "spectral_norm": lambda: parametrizations.spectral_norm(conv()),
    "orthogonal": lambda: parametrizations.orthogonal(nn.Linear(48, 48)),
    "pruned": lambda: prune.random_unstructured(conv(), "weight", 0.5),
    "tied": tied,
    "complex128": lambda: Holding(torch.rand(2, 3, dtype=torch.complex128).mH),
    "conjugate": lambda: Holding(torch.rand(3, dtype=torch.complex64).conj()),
    "negated": lambda: Holding(torch.rand(3, dtype=torch.complex64).conj().imag),
    "bool": lambda: Holding(torch.rand(9) > 0.5),
    "uint16": lambda: Holding(torch.randint(99, (3,)).to(torch.uint16)),
    "scalar": lambda: Holding(torch.rand((), dtype=torch.complex128)),
    "empty": lambda: Holding(torch.empty(0, 3, dtype=torch.complex128)),
    "strided": lambda: Holding(torch.rand(4, 4)[:1, 1]),
    "expanded": lambda: Holding(torch.rand(1).expand(3)),
    "none": lambda: Holding(None),
    "not persistent": lambda: Holding(torch.ones(2), persistent=False),
    "coo": lambda: Holding(torch.rand(3, 3).to_sparse()),
    "csr": lambda: Holding(quietly(torch.rand(3, 3).to_sparse_csr)),
    "extra state": lambda: Extra(extra=odd_state()),
    "precisions": lambda: Using(
        lambda m, x: (
            x
            * sum((p.conj() * (1 + 1j if p.is_complex() else 1)).real.sum().float() for p in m.all)
        ),
        all=nn.ParameterList(
            parameter(2, dtype=kind)
            for kind in (torch.complex64, torch.complex128, torch.float64, torch.bfloat16)
        ),
    ),
    "conjugate gradient": lambda: Using(
        lambda m, x: (x * m.named["w"].conj()).real,
        named=nn.ParameterDict({"w": parameter(dtype=torch.complex64)}),
    ),
    "sparse gradient": lambda: Using(
        lambda m, x: x * m.table(torch.tensor(1)), table=nn.Embedding(3, 48, sparse=True)
    ),
    "caches": Caching,
    "lambdas and hooks": Closing,
    "own train": Merging,
    "resources": lambda: Holding(
        lock=threading.Lock(),
        log=io.TextIOWrapper(io.BytesIO()),
        xp=np,
        _hooks=[],
        generator=torch.Generator(),
        numbers=np.random.default_rng(0),
    ),
    "rnn": lambda: Using(
        lambda m, x: x + m.rnn(x[:, 0])[0][:, None], rnn=nn.GRU(48, 48, batch_first=True)
    ),
    "checkpointed": lambda: Using(
        lambda m, x: checkpoint(m.conv, x, use_reentrant=False), conv=conv()
    ),
    "parallel": lambda: nn.DataParallel(conv()),
    "scripted": lambda: quietly(torch.jit.script, nn.Sequential(conv(), nn.BatchNorm2d(11))),
    "traced": lambda: quietly(torch.jit.trace, conv(), torch.ones(1, 11, 1, 1)),
    "compiled": lambda: torch.compile(conv(), backend="eager"),
    "compiled in place": lambda: compiled_in_place(parametrizations.weight_norm(conv())),
    "compiled forward": compiled_forward,
}


class Model(nn.Module):
    def __init__(self, scheme=None, heads=("dropout",)):
        super().__init__()
        self.heads = heads
        self.head = nn.ModuleDict({name: HEADS[name]() for name in heads})

    def forward(self, observation, scheme):
        llr = nt.JointDemapper()(observation, scheme)
        return llr + 0.01 * sum(head(llr) for head in self.head.values())


@dataclasses.dataclass
class Sizes:
    width: int = 2


class Configured(Model):
    def __init__(self, scheme, sizes: Sizes, more):
        super().__init__()
        self.sizes, self.more = sizes, more
        self.table = nn.Parameter(torch.rand(sizes.width, more["inner"].width, more["depth"]))
