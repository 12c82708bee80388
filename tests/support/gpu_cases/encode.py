"""The encoder, and the XORs of streams."""

import torch

import ncma_torch as nt
from ncma_torch.coding.cell_map import CellMap
from ncma_torch.coding.encoding import encode_twin
from ncma_torch.kernels.xor_streams import reference
from support.triton_runs import compare, noise

SMALL = {"terms"}


def _bytes(*shape):
    return (999 * noise(*shape)).int().byte()


def _slots(slots, size, name, code, carriers=48, skip=0, streams=slice(None)):
    """Strided payloads of some of a scheme's streams, and the settings of the operator."""
    scheme = nt.Scheme.named(name, code=code)
    words = scheme.codewords(scheme.natives[streams])
    cells = CellMap.fitted(words.sizes(size + 4), carriers, skip)
    payload = _bytes(slots, len(words.equations), size + 4)[..., :size]
    rows = map(list, (words.equations, words.singles, words.doubles))
    generators = list(getattr(code, "generators", ()))
    return payload, list(cells[1:]), generators, code.rate, words.streams, *rows


def encode_codes_and_layouts(device):
    conv, punctured = nt.ConvolutionalCode(), nt.ConvolutionalCode(rate="3/4")
    for payload, *settings in (
        _slots(9, 13, "bpsk,qpsk", conv),
        _slots(1, 60, "sr-ncma", conv, streams=slice(3, 4)),
        _slots(2, 12, "qpsk", punctured, 208, 31),
        _slots(2, 12, "bpsk", nt.ConvolutionalCode((0o4335, 0o5723, 0o7)), 20),
        _slots(2, 12, "qpsk,bpsk", nt.LdpcCode()),
    ):
        compare("encode_packets", device, payload, None, False, *settings)


def encode_known_xors(device):
    payload, *settings = _slots(2, 12, "qpsk,bpsk", nt.ConvolutionalCode())
    equations = torch.tensor([[1, 0], [2, 0], [5, 4 | 1 << 40]]).T
    compare("encode_packets", device, payload, equations, True, *settings, rtol=0, atol=0)
    compare("encode_packets", device, payload[0], equations[0, :1], False, *settings)
    compare("encode_packets", device, payload[:0], equations[:0], True, *settings, launches=0)


def encode_long_packets_in_steps(device):
    payload, *settings = _slots(1, 1496, "bpsk", nt.ConvolutionalCode())
    compare("encode_packets", device, payload, None, False, *settings, launches=None)


def xors_broadcast(device):
    equations = (99 * noise(2, 1, 19)).long() % 8
    compare("xor_streams", device, _bytes(3, 50, 3, 3).transpose(1, 3), equations)
    compare("xor_streams", device, _bytes(3, 2, 5), equations[0, 0, :2])
    compare("xor_streams", device, (1e15 * noise(2, 48, 1, 1)).long(), equations[:, 0] << 45)
    compare("xor_streams", device, _bytes(0, 3, 2, 5), equations[0], launches=0)


def calls():
    payload, *settings = _slots(2, 12, "bpsk,qpsk", nt.ConvolutionalCode())
    yield "encode_packets", payload, None, False, *settings
    yield "xor_streams", _bytes(2, 3, 2, 5), torch.tensor([1, 6])


def binaries(operator):
    payload, *settings = _slots(1, 12, "bpsk", nt.ConvolutionalCode())
    for other in False, True:
        if operator == "xor_streams":
            yield payload[..., None].to(torch.int64 if other else torch.uint8), torch.tensor([1])
        else:
            yield payload, None, other, *settings


TWINS = {"encode_packets": encode_twin, "xor_streams": reference.xor_streams}
CASES = [encode_codes_and_layouts, encode_known_xors, encode_long_packets_in_steps, xors_broadcast]
