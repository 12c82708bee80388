"""Our operators under ``torch.library.opcheck`` and ``torch.compile``."""

import subprocess
import sys

import pytest
import torch

import ncma_torch as nt
from ncma_torch.coding.bcjr import bcjr_extrinsic
from ncma_torch.kernels import bcjr, demap, packets, viterbi  # noqa: F401

CODE = [0o133, 0o171]


def operator_arguments(name, generator):
    def normal(*shape, dtype=torch.float32):
        values = torch.randn(shape, dtype=dtype, generator=generator)
        return values.requires_grad_(name in ("demap", "bcjr"))

    cells = (
        normal(2, 3, 5, 2, dtype=torch.complex64),
        normal(2, 1, 5, 2, 2, dtype=torch.complex64),
        torch.ones(1, 1, 1, 2, requires_grad=name == "demap"),
        normal(4, dtype=torch.complex64),
        normal(2, 1, 3, 5),
        torch.tensor([[1], [3]]),
        [1, 1],
        [1, 2, 3],
        True,
    )
    places = torch.arange(-14, 14, dtype=torch.int32)[None]
    return {
        "viterbi": (normal(3, 26), CODE),
        "viterbi_packets": (
            normal(2, 14),
            places,
            places.new_empty(0, 44),
            [0],
            torch.tensor([[True], [False]]),
        ),
        "list_viterbi": (
            normal(2, 28),
            torch.arange(28, dtype=torch.int32)[None],
            torch.tensor([[True], [False]]),
            torch.arange(8) % 2,
            torch.tensor([1]),
            CODE,
            4,
        ),
        "demap": cells,
        "demap_backward": (normal(2, 3, 3, 5), *cells),
        "bcjr": (normal(3, 26), normal(3, 7), CODE, True, True),
        "bcjr_backward": (normal(3, 7), normal(3, 0), normal(3, 26), normal(3, 0), CODE, False),
    }[name]


@pytest.mark.parametrize("kernels", ["", "torch"])
@pytest.mark.parametrize(
    "name",
    [
        "viterbi",
        "viterbi_packets",
        "list_viterbi",
        "demap",
        "demap_backward",
        "bcjr",
        "bcjr_backward",
    ],
)
def test_opcheck(name, kernels, generator, monkeypatch):
    monkeypatch.setenv("NCMA_KERNELS", kernels)
    operator = getattr(torch.ops.ncma_torch, name).default
    torch.library.opcheck(operator, operator_arguments(name, generator))


def test_punctured_frames_with_priors_in_batches_of_changing_size(generator):
    def decode(llr, prior):
        posterior, extrinsic = bcjr_extrinsic(llr, rate="3/4", method="max-log", prior=prior)
        return posterior.sum() + extrinsic.tanh().sum(), nt.viterbi_decode(llr, rate="3/4")

    compiled = torch.compile(decode, fullgraph=True, backend="aot_eager")
    for count in 2, 5:
        inputs = [torch.randn(count, n, generator=generator).requires_grad_() for n in (24, 12)]
        found, wanted = compiled(*inputs), decode(*inputs)
        torch.testing.assert_close(found, wanted)
        torch.testing.assert_close(*(torch.autograd.grad(r[0], inputs) for r in (found, wanted)))


FIRST_CALL = """
import torch
{imports}
torch.set_num_threads(1)
torch.manual_seed(1)

def encode(bits):
    return {nt}conv_encode(bits)

def receive(y, h, scheme):
    llr = {nt}joint_llr(y, h, scheme, 0.5, "exact")
    return {nt}bcjr_decode(llr), {nt}viterbi_decode(llr)

bits = torch.randint(2, (3, 8), dtype=torch.uint8)
coded = torch.compile(encode, fullgraph=True, backend="aot_eager")(bits)
y = torch.randn(2, 28, 2, dtype=torch.complex64, requires_grad=True)
h = torch.randn(2, 1, 2, 3, dtype=torch.complex64, requires_grad=True)
scheme = {nt}Scheme.named("sr-ncma")
found = torch.compile(receive, fullgraph=True, backend="aot_eager")(y, h, scheme)
gradients = torch.autograd.grad(found[0].sum(), (y, h))

wanted = receive(y, h, scheme)
assert torch.equal(coded, encode(bits))
torch.testing.assert_close(found, wanted)
torch.testing.assert_close(gradients, torch.autograd.grad(wanted[0].sum(), (y, h)))
"""
DIRECT = """
from ncma_torch.coding.bcjr import bcjr_decode
from ncma_torch.coding.convolutional import conv_encode
from ncma_torch.coding.viterbi import viterbi_decode
from ncma_torch.demapping.joint import joint_llr
from ncma_torch.modulation.scheme import Scheme
"""


@pytest.mark.parametrize(
    ("imports", "prefix"), [("import ncma_torch as nt", "nt."), (DIRECT, "")], ids=["nt", "direct"]
)
@pytest.mark.slow
def test_compiling_before_the_first_call(imports, prefix):
    script = FIRST_CALL.format(imports=imports, nt=prefix)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
