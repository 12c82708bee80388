"""The native encoder against the steps that it stands for."""

from unittest import mock

import pytest
import torch

import ncma_torch as nt
from ncma_torch.coding.cell_map import CellMap
from ncma_torch.coding.encoding import encode_in_steps
from ncma_torch.coding.streams import encode_codewords
from ncma_torch.kernels import native
from support.signals import payloads

CASES = [
    ("sr-ncma", nt.ConvolutionalCode(), 60, 48, 0),
    ("qpsk,bpsk,qpsk", nt.ConvolutionalCode(rate="3/4"), 13, 208, 31),
    ("bpsk", nt.ConvolutionalCode((0o4335, 0o5723, 0o7)), 1496, 20, 0),
    ("qpsk", nt.LdpcCode(), 12, 48, 0),
    ("dr-ncma", nt.LdpcCode(), 61, 50, 0),
    ("bpsk,qpsk", nt.LdpcCode(rate="8/9"), 500, 48, 0),
    ("bpsk", nt.LdpcCode(rate="1/3"), 1052, 48, 0),
]


@pytest.mark.parametrize(("name", "code", "size", "carriers", "skip"), CASES)
def test_it_matches_the_steps(name, code, size, carriers, skip, native_backend, generator):
    scheme = nt.Scheme.named(name, code=code)
    words, payload = scheme.codewords(scheme.natives), payloads(scheme, 11, generator, size)
    cells = CellMap.fitted(words.sizes(size + 4), carriers, skip)
    xors = torch.randint(1 << 48, payload.shape[:2], generator=generator)
    for data, equations, as_llr in (
        (payload, None, False),
        (payload, xors, True),
        (payload[0], xors[0, :1], False),
    ):
        with mock.patch.object(native, "call", wraps=native.call) as spy:
            ours = encode_codewords(data, words, cells, equations, as_llr)
        assert spy.call_args.args[0] == "encode"
        assert torch.equal(ours, encode_in_steps(data, words, cells, equations, as_llr))
