"""Off the CPU, receivers read nothing and NaN fails its codeword. Stand-alone decoders read."""

from unittest import mock

import pytest
import torch

import ncma_torch as nt
from ncma_torch.coding.feedback import stream_extrinsic
from ncma_torch.coding.packets import decode_packets
from ncma_torch.kernels.bits import refuse_nan
from support.signals import payloads

CODES = [nt.ConvolutionalCode(rate="2/3"), nt.ConvolutionalCode((5, 7)), nt.LdpcCode()]


@pytest.mark.parametrize("code", CODES, ids=["punctured", "other", "ldpc"])
def test_the_twins_give_zeros_for_a_codeword_with_nan(code, generator, monkeypatch):
    scheme = nt.Scheme.named("bpsk,qpsk", code=code)
    payload = payloads(scheme, 2, generator, 12)
    llr = 4 - 8.0 * nt.equation_bits(payload, scheme)
    llr += torch.randn(llr.shape, generator=generator)
    wanted = torch.tensor([[True, True, True], [False, True, True]])
    sound = wanted & torch.tensor([[True, False, False], [True, True, True]])
    if isinstance(code, nt.LdpcCode):  # Its 16-bit kernel only comes near the twin.
        monkeypatch.setenv("NCMA_KERNELS", "torch")
    expected = stream_extrinsic(llr, sound, scheme, 16, None)

    llr[0, 2, 0, 0] = torch.nan
    monkeypatch.setenv("NCMA_KERNELS", "torch")
    with pytest.raises(nt.InputError, match="NaN"):
        decode_packets(llr, scheme.codewords(), 16, None, wanted)
    with mock.patch.object(torch.Tensor, "is_cpu", False):
        for size in (1,) if isinstance(code, nt.LdpcCode) else (1, 4):
            found, passed = decode_packets(
                llr, scheme.codewords(), 16, None, wanted, list_size=size
            )
            assert passed.equal(sound) and found.equal(payload * sound[..., None])
        extrinsic = stream_extrinsic(llr, wanted, scheme, 16, None)
    torch.testing.assert_close(extrinsic, expected, rtol=1e-3, atol=1e-2)


def test_nan_is_refused_unless_a_graph_is_being_captured(monkeypatch):
    llr, capturing = torch.full((1, 14), torch.nan), mock.Mock(return_value=False)
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", capturing)
    with mock.patch.object(torch.Tensor, "is_cuda", True):
        with pytest.raises(nt.InputError, match="NaN"):
            refuse_nan(llr)
        capturing.return_value = True
        refuse_nan(llr)
