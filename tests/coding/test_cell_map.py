import hashlib

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import ncma_torch as nt
from ncma_torch.coding.cell_map import CellMap, Sizes
from ncma_torch.experiments import simulate

SR = nt.Scheme.named("sr-ncma")


class Only(nt.Code):
    """Twice the bits, by a matrix that fits one length alone."""

    def __init__(self, k):
        self.matrix = torch.eye(k).repeat(1, 2)

    def encode(self, bits):
        return (bits.float() @ self.matrix).byte()

    def posterior(self, llr):
        return llr @ self.matrix.T


@pytest.mark.parametrize("carriers", [12, 30, 52, 104, 211, 832])
def test_the_bits_lie_where_the_manual_says(carriers, generator):
    layout = nt.air_layout(fft_size=1024, carriers=carriers)
    payload = torch.randint(256, (4, 60), dtype=torch.uint8, generator=generator)
    width = len(layout.data_subcarriers)
    count = layout.data_symbols * width
    assert count - width < 1056 <= count
    sent = nt.encode_streams(payload, SR, layout=layout)
    for stream, usual in enumerate(nt.encode_streams(payload, SR).flatten(1).tolist()):
        drawn = hashlib.shake_128(f"ncma whitening {stream}".encode()).digest(count)
        padding = np.unpackbits(np.frombuffer(drawn, np.uint8), bitorder="little")[1056:count]
        bits = usual + padding.tolist()
        for t, row in enumerate(sent[stream].tolist()):
            order = sorted(range(t * width, (t + 1) * width), key=lambda n: (n % 48, n))
            assert row == [bits[n] for n in order]


@given(st.integers(1, 9), st.integers(4, 300), st.integers(1, 12))
def test_the_packets_of_a_frame_share_no_cell_and_leave_less_than_one_over(blocks, width, symbols):
    frame = CellMap(Sizes(0, 0, blocks), symbols, width)
    cells = torch.arange(symbols * width).view(symbols, width)
    taken = []
    for number in range(frame.packets):
        first, part = frame.packet(number)
        taken += part.fold(cells[first : first + part.symbols]).tolist()
    assert len(set(taken)) == len(taken) > symbols * width - 48 * blocks


@pytest.mark.parametrize("soft", [False, True])
def test_labels_decode_on_any_grid(soft, generator):
    scheme, layout = nt.Scheme.named("dr-ncma"), nt.air_layout(fft_size=128, carriers=99)
    payload = torch.randint(256, (2, 4, 60), dtype=torch.uint8, generator=generator)
    llr = 4 - 8.0 * nt.equation_bits(payload, scheme, layout=layout)
    found = nt.decode_equations(llr, scheme, soft=soft)
    assert ((found < 0).byte() if soft else found).equal(
        nt.equation_bits(payload, scheme, coded=False)
    )
    with pytest.raises(nt.InputError, match="llr must"):
        nt.decode_equations(llr[:, :, 1:], scheme)


@pytest.mark.parametrize(("k", "name"), [(512, "sr-ncma"), (1024, "qpsk,qpsk")])
@pytest.mark.parametrize("link", ["ideal", "waveform"])
def test_a_code_for_one_length_serves_the_schemes_that_need_no_other(k, name, link):
    (point,) = simulate(code=Only(k), scheme=name, link=link, snr=40, antennas=4, slots=4).points
    assert point.throughput["phy"] == 4
    with pytest.raises(nt.InputError, match=f"Only cannot encode {1536 - k} bits"):
        simulate(code=Only(k), scheme="dr-ncma", link=link)
