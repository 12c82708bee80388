from fractions import Fraction

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ncma_torch.experiments.sources.spliced import Mend, Spliced
from ncma_torch.experiments.sources.tuning import Tuned
from ncma_torch.hw import open_recording

COUNT = 3000
MENDS = st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 150), st.booleans()), max_size=6)


@pytest.fixture(scope="module")
def ramp(tmp_path_factory):
    """Each sample is its own number, on the real axis."""
    np.arange(COUNT).astype(np.complex64).tofile(path := tmp_path_factory.mktemp("ramp") / "a")
    return Spliced.of(Tuned(open_recording(path, format="cf32_le")))


@given(MENDS, st.integers(0, COUNT), st.integers(0, COUNT))
def test_mends_in_any_order_equal_editing_an_array(ramp, mends, start, count):
    signal, numbers, swapped = ramp, np.arange(COUNT), np.zeros(COUNT, bool)
    for place, skip, swap in mends:
        signal = signal.mended(Mend(place, skip, {"swapped": swap}))
        numbers, swapped = (np.delete(x, slice(place, place + skip)) for x in (numbers, swapped))
        swapped[place:] = swap
    expected = np.where(swapped, 1j * numbers, numbers)
    assert signal.samples == len(numbers)
    assert np.array_equal(signal.read(start, count)[0], expected[start : start + count])
    places = torch.arange(len(numbers))
    assert signal.in_file(places).tolist() == numbers.tolist()
    assert torch.equal(signal.in_signal(torch.from_numpy(numbers)), places)
    assert signal.source(1000) == numbers[1000]


def test_another_rate_from_midway_keeps_later_cuts_at_their_samples_of_the_file(ramp):
    signal = ramp.mended(Mend(2000, 100)).mended(Mend(1000, changes={"ratio": Fraction(2)}))
    assert signal.samples == 1000 + 500 + 450
    assert signal.in_file(torch.tensor([999, 1001, 1499, 1500])).tolist() == [999, 1002, 1998, 2100]


@pytest.mark.parametrize("ratio", [Fraction(1), Fraction(5, 2)])
def test_a_tuned_sample_does_not_depend_on_where_a_read_begins(ratio, tmp_path):
    """So a pipe, whose blocks end anywhere, gives the packets of a file."""
    noise = torch.randn(120_000, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    (noise + 3).numpy().tofile(tmp_path / "a.cf32")
    signal = Tuned(open_recording(tmp_path / "a.cf32"), ratio, centre=0.1)
    whole = signal.read(0, signal.samples)
    parts = [signal.read(start, 7001) for start in range(0, signal.samples, 7001)]
    torch.testing.assert_close(torch.cat(parts, 1), whole, rtol=0, atol=1e-5)
    assert whole.abs().square().mean() < 1.05  # The DC has not become a tone.
