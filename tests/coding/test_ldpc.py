import hashlib
import math
from fractions import Fraction

import numpy as np
import pytest
import torch

import ncma_torch as nt
from ncma_torch.coding.cell_map import data_symbols
from ncma_torch.coding.ldpc_graph import lifted_graph
from ncma_torch.coding.packets import decode_packets
from ncma_torch.experiments import simulate
from ncma_torch.kernels.ldpc import ldpc, reference

CODE = nt.LdpcCode()


def noisy(frames, k, sigma, generator, code=CODE):
    bits = torch.randint(2, (frames, k), dtype=torch.uint8, generator=generator)
    sent = 1 - 2.0 * code.encode(bits)
    return bits, sent + sigma * torch.randn(sent.shape, generator=generator)


# Every family of lifting sizes, each side of the standard's thresholds, and both ends.
@pytest.mark.parametrize("size", [5, 6, 8, 9, 11, 24, 25, 64, 70, 71, 80, 81, 100, 128, 478, 479])
def test_the_encoder_is_sionnas(size, generator):
    peer = pytest.importorskip("sionna.phy.fec.ldpc")
    bits, sent = noisy(3, 8 * size, 0, generator)
    theirs = peer.LDPC5GEncoder(8 * size, sent.shape[1])(bits.float())
    assert torch.equal(1 - 2 * theirs, sent)
    assert torch.equal(CODE.decode(sent), bits)


# The largest lifting size of each set, at the lowest rate, shows every shift of both tables.
LARGEST = (256, 384, 320, 224, 288, 352, 208, 240)
EVERY_SHIFT = [("1/3", k) for z in LARGEST for k in (min(10 * z, 3824), 22 * z)]
# Each side of the limits of base graph 2, and a core whose parity is not all sent.
EDGES = [("8/9", 292), ("8/9", 293), ("67/100", 670), ("0.672", 672), ("2/3", 3824), ("2/3", 3825)]
OTHERS = [("8/9", 40), ("8/9", 128), ("7/8", 200), ("1/3", 41), ("1/2", 512), ("3/4", 512)]


@pytest.mark.parametrize(("rate", "k"), [*EVERY_SHIFT, *EDGES, *OTHERS, ("8/9", 8448)])
def test_the_encoder_is_sionnas_at_other_rates(rate, k, generator):
    peer = pytest.importorskip("sionna.phy.fec.ldpc")
    code = nt.LdpcCode(rate=rate)
    bits, sent = noisy(2, k, 0, generator, code)
    theirs = peer.LDPC5GEncoder(k, math.ceil(k / Fraction(rate)))(bits.float())
    assert torch.equal(1 - 2 * theirs, sent)
    assert torch.equal(code.decode(sent), bits)


# Sizes of the standard's transport blocks, with their CRC: two code blocks, and three.
@pytest.mark.parametrize(("rate", "k"), [("5/6", 8480), ("7/10", 17448)])
def test_code_blocks_are_those_of_sionnas_transport_block(rate, k, generator):
    peer = pytest.importorskip("sionna.phy.nr")
    code, payload = nt.LdpcCode(rate=rate), noisy(2, k - 24, 0, generator)[0].float()
    encoder = peer.TBEncoder(k - 24, code.length(k), float(Fraction(rate)), 1, use_scrambler=False)
    assert encoder.tb_size == k - 24 and encoder.num_cbs > 1
    assert torch.equal(code.encode(encoder.tb_crc_encoder(payload).byte()), encoder(payload).byte())


@pytest.mark.parametrize(
    ("rate", "k", "lengths"), [("8/9", 8449, [4753] * 2), ("3/4", 16856, [7491, 7492, 7492])]
)
def test_zeros_fill_a_frame_that_does_not_divide(rate, k, lengths, generator):
    peer = pytest.importorskip("sionna.phy.fec")
    bits, sent = noisy(2, k, 0, generator, nt.LdpcCode(rate=rate))
    shares = torch.cat([bits.float(), torch.zeros(2, 1)], 1).view(2, len(lengths), -1)
    blocks = peer.crc.CRCEncoder("CRC24B")(shares)
    coded = peer.ldpc.LDPC5GEncoder(blocks.shape[-1], max(lengths))(blocks)
    theirs = torch.cat([coded[:, block, :n] for block, n in enumerate(lengths)], 1)
    assert torch.equal(1 - 2 * theirs, sent)


@pytest.mark.parametrize("rate", [None, "1/3", "3/4", "8/9"])
@pytest.mark.parametrize("size", [16, 1056, 1057, 2106, 2107, 3000])
def test_the_xor_of_codewords_decodes_to_the_xor_of_their_bits(rate, size, generator):
    code = nt.LdpcCode(rate=rate)
    a, b = noisy(2, 8 * size, 0, generator)[0]
    both = code.encode(a) ^ code.encode(b)
    assert torch.equal(both, code.encode(a ^ b))
    assert torch.equal(code.decode(1 - 2.0 * both), a ^ b)
    assert code.decode(code.encode(a.expand(2, 0, -1)).float()).shape == (2, 0, 8 * size)


def test_short_frames_decode_although_little_of_their_parity_is_sent(generator):
    code = nt.LdpcCode(rate="8/9")
    for k in range(40, 304, 8):
        bits, sent = noisy(8, k, 0, generator, code)
        assert torch.equal(code.decode(sent), bits)


def test_air_format_2_stays():
    digest = hashlib.sha256()
    for size in range(5, 479):
        bits = np.unpackbits(np.frombuffer(hashlib.shake_128(b"ldpc").digest(size), np.uint8))
        digest.update(CODE.encode(torch.from_numpy(bits)).numpy().tobytes())
    assert digest.hexdigest()[:16] == "5e2b1d1b15eda396"


def test_the_slot_keeps_its_symbols_and_other_sizes_are_refused():
    assert CODE.length(512) == 1056
    assert all(data_symbols(size, CODE) == data_symbols(size) for size in range(5, 1501))
    for code in CODE, nt.LdpcCode(rate="1/3"):
        for k in 32, 24008:
            with pytest.raises(nt.InputError, match="up to 1,500 bytes"):
                code.length(k)
        for n in 0, 1000, 72003:
            with pytest.raises(nt.InputError, match=f"a frame, got {n}; "):
                code.decode(torch.zeros(1, n))


def test_the_spellings_of_a_rate():
    for rate in "6/8", " 3 / 4", "0.75", 0.75, Fraction(3, 4), np.float32(0.75), torch.tensor(0.75):
        assert repr(nt.LdpcCode(5, rate=rate)) == "LdpcCode(iterations=5, retries=60, rate='3/4')"
    assert [nt.LdpcCode(rate=r).rate for r in (1 / 3, 0.8889)] == ["1/3", "8/9"]
    assert len({CODE, nt.LdpcCode(rate=None), nt.LdpcCode(rate=0.5), nt.LdpcCode(rate="1/2")}) == 2
    for rate in "9/10", 0.33, "1/0", "3:4", "", "1e999", math.nan, True, -0.5, [3, 4], 1j:
        with pytest.raises(nt.InputError, match="rate must be a fraction from 1/3 to 8/9"):
            nt.LdpcCode(rate=rate)


@pytest.mark.parametrize(
    ("rate", "k", "sigma"),
    [
        *((None, k, 0.9) for k in (40, 104, 512, 1024)),
        *(("8/9", 128, 0.4), ("3/4", 512, 0.6), ("1/3", 8448, 0.9), ("3/4", 16856, 0.5)),
    ],
)
def test_kernel_and_twin_agree(rate, k, sigma, native_backend, generator, monkeypatch):
    code = nt.LdpcCode(rate=rate, retries=0 if rate else 60)
    llr = noisy(9 if k < 2000 else 1, k, sigma, generator, code)[1]
    found = code.extrinsic(llr), code.posterior(llr)
    monkeypatch.setenv("NCMA_KERNELS", "torch")
    torch.testing.assert_close(found, (code.extrinsic(llr), code.posterior(llr)))


def test_every_block_gets_its_own_soft_outputs(generator):
    code = nt.LdpcCode(rate="3/4")
    bits, llr = noisy(2, 16856, 0.45, generator, code)
    llr[:, 3::20] = 0
    assert torch.equal(code.posterior(llr) < 0, bits > 0)
    right = code.extrinsic(llr) * (1 - 2.0 * code.encode(bits)) > 0
    assert right.unfold(1, 500, 500).float().mean(2).min() > 0.95
    # The first block has 7,491 coded bits, and the second starts at bit 5,619 of the frame.
    soft = llr[:1].clone().requires_grad_()
    nt.LdpcCode(2, 0, rate="3/4").posterior(soft)[0, 5619:11238].sum().backward()
    used = soft.grad[0].nonzero()
    assert 7491 <= used.min() < 7500 and 14900 < used.max() < 14983


# The last data column of these has 0, 8 and 16 filler bits.
@pytest.mark.parametrize(
    ("rate", "k", "least"), [(None, 512, 563.2), (None, 712, 783.2), ("3/4", 512, 529.1)]
)
def test_only_a_promising_frame_gets_all_retries(rate, k, least, backend, generator):
    """That is where Σ tanh²(llr / 2) over the bits sent reaches k + 0.1 min(k, n - k)."""
    hopeless, patient = nt.LdpcCode(1, 3, rate=rate), nt.LdpcCode(1, 5, rate=rate)
    signs = 1 - 2.0 * torch.randint(2, (patient.length(k),), generator=generator)
    for total, retried in (least - 1, False), (least + 1, True):
        llr = signs * 2 * math.atanh(math.sqrt(total / len(signs)))
        assert torch.equal(patient.extrinsic(llr), hopeless.extrinsic(llr)) != retried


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


@pytest.mark.parametrize(
    ("rate", "k", "sigma"), [("1/3", 256, 1.13), ("3/4", 512, 0.6), ("8/9", 256, 0.45)]
)
def test_no_more_frame_errors_than_sionnas_decoder(rate, k, sigma, generator):
    peer = pytest.importorskip("sionna.phy.fec.ldpc")
    code = nt.LdpcCode(rate=rate)
    bits, received = noisy(100, k, sigma, generator, code)
    llr = 2 * received / sigma**2
    decoder = peer.LDPC5GDecoder(peer.LDPC5GEncoder(k, code.length(k)), num_iter=20)
    ours, theirs = ((found != bits).any(1).sum() for found in (code.decode(llr), decoder(-llr)))
    assert 0 < ours <= theirs < 70


def test_odd_llrs_and_batches(backend, generator):
    bits, llr = noisy(33, 512, 0.7, generator)
    sure = 1 - 2.0 * CODE.encode(bits)
    some = torch.rand(llr.shape, generator=generator) < 0.05
    huge = [torch.where(some, sure * size, llr) for size in (1e9, torch.inf)]
    typed = [
        llr.half(),
        llr.bfloat16(),
        llr.double(),
        llr.double() * 1e-60,
        (sure * torch.inf).half(),
    ]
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
