import pytest
import torch

import ncma_torch as nt
from ncma_torch.coding.ldpc_graph import lifted_graph
from ncma_torch.coding.packets import decode_packets
from ncma_torch.coding.streams import data_symbols
from ncma_torch.experiments import simulate
from ncma_torch.kernels.ldpc import ldpc, reference

CODE = nt.LdpcCode()


def noisy(frames, k, sigma, generator):
    bits = torch.randint(2, (frames, k), dtype=torch.uint8, generator=generator)
    sent = 1 - 2.0 * CODE.encode(bits)
    return bits, sent + sigma * torch.randn(sent.shape, generator=generator)


# Every family of lifting sizes, each side of the standard's thresholds, and both ends.
@pytest.mark.parametrize("size", [5, 6, 8, 9, 11, 24, 25, 64, 70, 71, 80, 81, 100, 128, 478])
def test_the_encoder_is_sionnas(size, generator):
    peer = pytest.importorskip("sionna.phy.fec.ldpc")
    bits, sent = noisy(3, 8 * size, 0, generator)
    theirs = peer.LDPC5GEncoder(8 * size, sent.shape[1])(bits.float())
    assert torch.equal(1 - 2 * theirs, sent)
    assert torch.equal(CODE.decode(sent), bits)


def test_the_slot_keeps_its_symbols_and_other_sizes_are_refused():
    assert CODE.length(512) == 1056
    assert all(data_symbols(size, CODE) == data_symbols(size) for size in range(5, 240))
    for call in lambda: data_symbols(240, CODE), lambda: CODE.decode(torch.zeros(1, 1000)):
        with pytest.raises(nt.InputError, match="up to 239 bytes"):
            call()


@pytest.mark.parametrize("k", [40, 104, 512, 1024])
def test_kernel_and_twin_agree(k, native_backend, generator, monkeypatch):
    llr = noisy(9, k, 0.9, generator)[1]
    found = CODE.extrinsic(llr), CODE.posterior(llr)
    monkeypatch.setenv("NCMA_KERNELS", "torch")
    torch.testing.assert_close(found, (CODE.extrinsic(llr), CODE.posterior(llr)))


@pytest.mark.parametrize("scale", [0.5, 2.2])
def test_the_retries_equal_the_twins(scale, native_backend, generator, monkeypatch):
    llr, code = scale * noisy(9, 512, 0.95, generator)[1], nt.LdpcCode(1, 5)
    found = code.extrinsic(llr)
    monkeypatch.setenv("NCMA_KERNELS", "torch")
    torch.testing.assert_close(found, code.extrinsic(llr), rtol=1e-2, atol=1e-2)


def test_the_iterative_receiver_gains():
    settings = {"receiver": "iterative", "channel": "multipath", "snr": -2, "window": 0}
    ours, plain = (simulate(code=c, slots=250, **settings).points[0] for c in ("ldpc", "conv"))
    assert ours.throughput["phy"] > plain.throughput["phy"] + 0.5


def test_error_rate_and_the_guess_of_a_failed_frame(generator):
    bits, llr = noisy(500, 512, 0.82, generator)  # Eb/N0 is 1.86 dB.
    assert (CODE.decode(llr) != bits).any(1).sum() <= 10
    bits, llr = noisy(50, 512, 0.97, generator)
    wrong = CODE.decode(llr) != bits
    assert wrong.any(1).sum() > 25
    assert wrong[:, 128:].sum() < ((llr[:, :384] < 0) != bits[:, 128:]).sum()


def test_odd_llrs_and_batches(backend, generator):
    bits, llr = noisy(33, 512, 0.7, generator)
    sure = 1 - 2.0 * CODE.encode(bits)
    some = torch.rand(llr.shape, generator=generator) < 0.05
    huge = [torch.where(some, sure * size, llr) for size in (1e9, torch.inf)]
    typed = [llr.half(), llr.bfloat16(), llr.double(), (sure * torch.inf).half()]
    for each in llr * 1e-20, llr * 1e20, sure * torch.inf, llr.T.contiguous().T, *huge, *typed:
        assert torch.equal(CODE.decode(each), bits)
        extrinsic = CODE.extrinsic(each)
        assert extrinsic.dtype == each.dtype
        assert extrinsic.isfinite().all()
    whole = CODE.extrinsic(llr)
    for frames in 0, 1, 15, 17:
        assert torch.equal(CODE.extrinsic(llr[:frames]), whole[:frames])
    assert CODE.posterior(llr[:2].flip(1) * torch.inf).isfinite().all()
    llr[20, -1] = torch.nan
    with pytest.raises(nt.InputError, match="NaN"):
        CODE.decode(llr)


def test_zeros_give_no_packet(backend):
    scheme = nt.Scheme.named("dr-ncma", code=CODE)

    llr = torch.zeros(1, len(scheme.equations), 22, 48)
    assert not decode_packets(llr, scheme.codewords(), 64)[1].any()


def test_gradients_and_the_operator(generator):
    llr = noisy(1, 40, 0.9, generator)[1].double().requires_grad_()
    for code in nt.LdpcCode(2, 0), nt.LdpcCode(1, 2):
        assert torch.autograd.gradcheck(code.posterior, llr, fast_mode=True)
    z, _, rows = lifted_graph(40, 95)
    given = torch.randn(2, len(rows[0]), z, generator=generator)
    arguments = given, [shift for row in rows for shift in row], 0.8, 1, 1, 0.0
    torch.library.opcheck(ldpc, arguments, test_utils=("test_schema", "test_faketensor"))
    assert reference.ldpc(given.to("meta"), *arguments[1:]).shape == given.shape
