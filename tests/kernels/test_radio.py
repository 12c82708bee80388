"""The transmitter's and the link's kernels against their twins, and the noise against SciPy."""

import math
from unittest import mock

import pytest
import torch
from scipy import stats

import ncma_torch as nt
from ncma_torch.channel import waveform
from ncma_torch.channel.noise import white_noise
from ncma_torch.kernels import native
from ncma_torch.kernels.derivatives import TWINS
from ncma_torch.kernels.radio import arrival, reference
from support.signals import noise

OPERATORS = torch.ops.ncma_torch


def problems(size, generator):
    """With FFTs of ``size``, and of 16 times that."""

    def real(*shape):
        return torch.rand(shape, generator=generator)

    def values(*shape):
        return noise(*shape, generator=generator)

    count, length = 16 * size, 13 * size
    x, senders = values(2, 3, length), (2e-3 * real(2, 3) - 1e-3, 3 * real(2, 3), real(2, 3) / size)
    x[0, 1] = 0
    harsh = real(3, 6), values(6, length).real, real(6), 1e-3, 0.01, 1.0, 5.0, 0.5, 3, count
    clean = real(1, 6), None, None, 0.0, 0.0, 0.0, 0.0, 0.0, 1, count
    channels = [
        (values(2, 1, 1, 3, 1), None, None, None),
        (values(2, 2, 2, 3, count), None, None, real(2, count)),
        (values(2, 2, 1, 3, 4), values(4, count), None, None),
        (values(2, 2, 3, 3, 5), values(5, 48), real(size, 3), real(3, count)),
        (values(2, 1, 1, 3, 2), values(2, 32 * 5), real(size // 2, 5), None),
    ]
    heard, start = (
        (values(2, 3, count), values(2, 3, count), real(2, 3, 1)),
        torch.tensor([0, size]),
    )
    bits = torch.randint(2, (2, 1, 9, size), dtype=torch.uint8, generator=generator)
    grid = values(2, 3, 7, (size + 1) // 2), values(3, 7, size // 4), values(3, 5)
    subcarriers = (
        torch.randperm(size, generator=generator)[: (size + 1) // 2 + size // 4] - size // 2
    )
    return [
        ("gaussian", (torch.randint(1 << 32, (3, 2), generator=generator), length)),
        ("arrive", (x, *channels[0], *senders, *clean)),
        *(("arrive", (x, *each, *senders, *harsh)) for each in channels[: 5 - size % 2]),
        (
            "sample",
            (*heard, real(2, 3, 1), 0.1, [values(2, 3, count)], None, length, start, length),
        ),
        ("sample", (*heard, None, 0.0, [], 2.0, length, None, count - 1)),
        ("map_bits", (values(70), bits, [1, 6, 2])),
        ("build_frames", (*grid, subcarriers.tolist(), size, size // 3)),
    ]


@pytest.mark.parametrize("size", [1, 6, 32, 45, 154])
def test_kernels_match_their_twins(size, native_backend, generator):
    for name, arguments in problems(size, generator):
        operator = getattr(OPERATORS, name).default
        with mock.patch.object(native, "call", wraps=native.call) as spy:
            ours = operator(*arguments)
        assert spy.call_args.args[0] == name
        torch.testing.assert_close(ours, TWINS[operator](*arguments), atol=1e-4, rtol=1e-4)


def test_opcheck(generator):
    for name, arguments in problems(2, generator):
        checks = "test_schema", "test_faketensor"
        torch.library.opcheck(getattr(OPERATORS, name).default, arguments, test_utils=checks)


@pytest.mark.parametrize("channel", ["multipath", "tdl-c,delay_spread_ns=300,doppler_hz=300"])
def test_at_60_db_the_link_differs_from_its_twin_by_far_less_than_the_noise(
    channel, generator, monkeypatch
):
    sent = noise(2, 3, 2560, generator=generator)
    settings = {"channel": channel, "impairments": "harsh,adc_bits=none"}
    ours = nt.waveform_link(sent, 60, generator=generator.manual_seed(1), **settings)
    monkeypatch.setenv("NCMA_KERNELS", "torch")
    monkeypatch.setattr(torch.Tensor, "is_cpu", False)  # So that no response is interpolated.
    twins = nt.waveform_link(sent, 60, generator=generator.manual_seed(1), **settings)
    monkeypatch.undo()
    assert (ours.samples - twins.samples).abs().square().mean() < 1e-3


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
    monkeypatch.setattr(arrival, "_AT_ONCE", 1 << 14)  # So that the nodes go in groups.
    direct = nt.waveform_link(sent, 9, generator=generator.manual_seed(1), **settings)
    monkeypatch.undo()
    torch.testing.assert_close(vars(direct), vars(stored), atol=1e-3, rtol=0)
