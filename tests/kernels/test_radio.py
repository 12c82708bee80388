"""The waveform link's kernels against their twins, and its noise against SciPy."""

import math

import pytest
import torch
from scipy import stats

import ncma_torch as nt
from ncma_torch.channel import propagation, waveform
from ncma_torch.channel.noise import white_noise
from ncma_torch.kernels.radio import reference
from support.signals import noise

OPERATORS = torch.ops.ncma_torch


def problems(count, generator):
    def real(*shape):
        return torch.rand(shape, generator=generator)

    x, spectra = noise(3, count, generator=generator), noise(2, 3, 4, count, generator=generator)
    senders = 2e-4 * real(2, 3) - 1e-4, 3 * real(2, 3), real(2, 3)
    return [
        ("gaussian", (torch.randint(1 << 32, (3, 2), generator=generator), count)),
        ("amplify", (x * real(3, 1).round(), 1 + 0.1 * noise(3, generator=generator), 0.5)),
        ("oscillate", (x.real, real(3), 0.01 * real(3), 0.01)),
        ("time_powers", (x, x.flip(0), 3, count + 5)),
        ("superpose", (spectra, noise(2, 2, 3, count, generator=generator), *senders)),
        ("superpose", (spectra[:, :, :1], noise(2, 1, 3, 1, generator=generator), *senders)),
        ("digitise", (x, 0.1 + real(3), 4.0)),
    ]


@pytest.mark.parametrize("count", [1, 16, 301])
def test_kernels_match_their_twins(count, native_backend, generator):
    for name, arguments in problems(count, generator):
        ours, twins = getattr(OPERATORS, name)(*arguments), getattr(reference, name)(*arguments)
        torch.testing.assert_close(ours, twins, atol=5e-5, rtol=1e-5)


def test_opcheck(generator):
    for name, arguments in problems(9, generator):
        checks = "test_schema", "test_faketensor"
        torch.library.opcheck(getattr(OPERATORS, name).default, arguments, test_utils=checks)


def test_the_noise_is_white_and_gaussian(generator):
    values = white_noise(torch.zeros(256, 1, dtype=torch.complex64), 2048, generator)
    # Any dependence along a row, or between rows, would show in one of the spectra.
    spectra = [torch.fft.fft(values, dim=axis, norm="ortho") for axis in (0, 1)]
    for each in values, *spectra:
        assert stats.kstest(each.abs().square().flatten(), "expon").pvalue > 1e-4
        assert stats.kstest(each.angle().flatten() / math.pi, "uniform", (-1, 2)).pvalue > 1e-4
    powers = values.abs().square().flatten()
    assert stats.binomtest(int((powers > 8).sum()), len(powers), math.exp(-8)).pvalue > 1e-4
    assert stats.pearsonr(powers[1:], powers[:-1]).pvalue > 1e-4


def test_a_batch_in_parts_is_the_same_with_a_gradient(generator, monkeypatch):
    monkeypatch.setattr(waveform, "_CACHED", 8000)
    sent = noise(5, 2, 300, generator=generator)
    settings = {"channel": "multipath", "impairments": "harsh,adc_bits=none"}
    plain, traced = (
        nt.waveform_link(x, 9, generator=generator.manual_seed(1), **settings)
        for x in (sent, sent.clone().requires_grad_())
    )
    assert traced.samples.requires_grad and len(plain.drift.unique()) == 10
    torch.testing.assert_close(vars(plain), vars(traced), atol=1e-3, rtol=0)


@pytest.mark.parametrize("count", [0, 1, 2, 64, 301])
def test_the_running_sum_is_a_cumsum(count, generator):
    steps = torch.randn(3, count, dtype=torch.float64, generator=generator)
    torch.testing.assert_close(reference.running_sum(steps), steps.cumsum(-1))


@pytest.mark.parametrize(
    "channel", ["multipath", "tdl-d,doppler_hz=9000", "rayleigh,doppler_hz=50"]
)
def test_a_link_that_stores_no_response_is_the_same_channel(channel, generator, monkeypatch):
    sent = noise(2, 3, 700, generator=generator)
    settings = {"channel": channel, "impairments": "harsh,adc_bits=none"}
    stored = nt.waveform_link(sent, 9, generator=generator.manual_seed(1), **settings)
    monkeypatch.setattr(torch.Tensor, "is_cpu", False)
    monkeypatch.setattr(propagation, "_AT_ONCE", 1 << 14)  # So that the nodes go in groups.
    direct = nt.waveform_link(sent, 9, generator=generator.manual_seed(1), **settings)
    monkeypatch.undo()
    torch.testing.assert_close(vars(direct), vars(stored), atol=1e-3, rtol=0)
