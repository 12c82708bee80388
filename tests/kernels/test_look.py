"""The native look for DC, tones and clicks against its torch twin."""

import pytest
import torch

from ncma_torch.kernels.clean import look, looking
from support.signals import noise


@pytest.mark.parametrize("raw", [True, False])
@pytest.mark.parametrize(
    ("fft_size", "count"),
    [(32, 512), (64, 301), (256, 3995), (64, 2817), (32, 6144), (32, 6145), (128, 30_001)],
)
def test_the_look_equals_the_twin(native_backend, raw, fft_size, count, generator):
    rows, times = 37, torch.arange(count)
    samples = noise(rows, 1, count, generator=generator) + raw * noise(
        rows, 1, 1, generator=generator
    )
    # Tones and clicks of all strengths about their thresholds.
    frequencies = 6 * torch.rand(rows, 1, 1, generator=generator)
    samples += torch.linspace(0, 0.4, rows)[:, None, None] * torch.exp(1j * frequencies * times)
    samples[..., 5::401] += torch.linspace(0, 4, rows).roll(11)[:, None, None]
    samples[3, 0, 7::300], samples[4, 0, 9::601], samples[5] = torch.nan, torch.inf, torch.nan
    samples[6], samples[7, 0, : count // 2] = 0, 1e30
    band = fft_size, 52, 0, ()
    (seen, dc), (wanted, wanted_dc) = look(samples, raw, *band), looking.look(samples, raw, *band)
    assert wanted.any(1).all() and not wanted.all(1).any()
    assert torch.equal(seen, wanted)
    torch.testing.assert_close(dc, wanted_dc)
