"""The front end's native kernels against their torch twins."""

from dataclasses import fields, replace

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import ncma_torch as nt
from ncma_torch.demapping.linear import linear_llr
from ncma_torch.kernels import detect, distortion, native
from ncma_torch.ofdm.frame import modulate_frame
from ncma_torch.ofdm.layout import FrameLayout, TrainingField
from support.signals import noise, payloads


def comb_layout(size, width, pilots):
    """Two users who take turns, on subcarriers that fill no whole vector."""
    used = [k for k in range(-(width // 2), width - width // 2 + 1) if k]
    signs = torch.randint(2, (width,), generator=torch.Generator().manual_seed(1)) * 2 - 1
    values, silence = tuple(complex(1j**k * s) for k, s in enumerate(signs.tolist())), (0j,) * width
    training = (
        TrainingField((values, silence), size // 2, 3),
        TrainingField((silence, values), size // 2, 3, gap=5),
    )
    rows = ((1 + 0j,) * pilots, (0j,) * pilots)
    tones = tuple(used[3::7][:pilots])
    data = tuple(k for k in used if k not in tones)
    return FrameLayout(training, (rows, rows[::-1]), 5, data, tones, size, size // 4)


LAYOUTS = {
    "air": nt.air_layout(),
    "drifting": nt.air_layout(200),
    "wide": nt.air_layout(fft_size=512, prefix=40, carriers=397),
    "narrow": nt.air_layout(16, carriers=12),
    "odd": comb_layout(32, 27, 3),
    "no pilots": comb_layout(128, 101, 0),
}


def collisions(layout, antennas, slots, generator, echo=2):
    users = min(layout.users, 3)
    symbols = noise(
        slots, users, layout.data_symbols, len(layout.data_subcarriers), generator=generator
    )
    sent = modulate_frame(symbols, layout)
    sent[1::3, 0] = 0
    offsets = (
        2e-3 * min(64 / layout.fft_size, 1) * torch.randn(slots, users, 1, generator=generator)
    )
    sent = sent * torch.exp(1j * offsets * torch.arange(layout.length))
    paths = noise(2, slots, antennas, users, generator=generator)
    frames = paths[0] @ sent + 0.4 * paths[1] @ sent.roll(echo, -1)
    samples = torch.nn.functional.pad(frames, (0, 37)).transpose(0, 1).flatten(1)
    tone = 0.1 * torch.exp(0.7j * torch.arange(samples.shape[1]))
    return samples + 0.2 * noise(*samples.shape, generator=generator) + tone + (0.5 - 2j), users


def assert_twins(samples, layout, users, monkeypatch):
    ours = nt.find_slots(samples, layout, users)
    monkeypatch.setenv("NCMA_KERNELS", "torch")
    twin = nt.find_slots(samples, layout, users)
    assert len(twin.start)
    for name in "row", "start", "whole", "present":
        assert torch.equal(getattr(ours, name), getattr(twin, name)), name
    torch.testing.assert_close(ours.common_offset, twin.common_offset, rtol=0, atol=1e-7)
    ours, twin = ours.observation, twin.observation
    for one, other in (ours, twin), (ours.pilots, twin.pilots):
        for field in fields(one):
            found, wanted = getattr(one, field.name), getattr(other, field.name)
            if isinstance(wanted, torch.Tensor):
                assert found.shape == wanted.shape, field.name
                error = (found - wanted).flatten(1).cdouble().norm(dim=1)
                size = wanted.flatten(1).cdouble().norm(dim=1)
                size = size.clamp(min=1e-5) if field.name == "drift" else size  # It may be zero.
                assert (error <= 1e-3 * size).all(), field.name


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize(("antennas", "slots"), [(1, 3), (2, 37), (3, 9)])
def test_slots_equal_the_twins(native_backend, name, antennas, slots, generator, monkeypatch):
    samples, users = collisions(LAYOUTS[name], antennas, slots, generator)
    assert_twins(samples, LAYOUTS[name], users, monkeypatch)


@pytest.mark.parametrize("name", ["air", "wide", "odd"])
def test_a_late_echo_is_handled_as_by_the_twins(native_backend, name, generator, monkeypatch):
    samples, users = collisions(LAYOUTS[name], 2, 37, generator, LAYOUTS[name].prefix - 1)
    assert_twins(samples, LAYOUTS[name], users, monkeypatch)


@pytest.mark.parametrize("name", ["drifting", "wide"])
def test_a_drifting_clock_is_followed_natively(native_backend, name, generator, monkeypatch):
    layout, scheme, called, call = LAYOUTS[name], nt.Scheme.named("sr-ncma"), [], native.call
    sent = nt.transmit(
        payloads(scheme, 5, generator, 196 if name == "drifting" else 60), scheme, layout=layout
    )
    air = nt.waveform_link(
        sent,
        25,
        generator=generator,
        impairments="typical,clock_ppm=60",
        channel="multipath",
        layout=layout,
    )
    monkeypatch.setattr(native, "call", lambda *given: called.append(given[0]) or call(*given))
    drift = nt.find_slots(air.samples, layout, 3).observation.pilots.drift
    assert "estimate" in called
    assert (drift - air.drift).abs().max() < 0.3 * air.drift.abs().max()
    assert_twins(air.samples, layout, 3, monkeypatch)


@pytest.mark.parametrize("gain", [1e-6, 1, 1e8])
def test_awkward_samples_equal_the_twins(native_backend, gain, generator, monkeypatch):
    samples, users = collisions(LAYOUTS["air"], 2, 6, generator)
    samples = gain * samples[:, 9:-700]
    samples[0, 100::997], samples[1, 50::1201] = torch.nan, torch.inf
    rows = torch.stack([samples.mT, samples.flip(0).mT]).conj().resolve_conj().mT.conj()
    assert_twins(rows, LAYOUTS["air"], users - 1, monkeypatch)


@pytest.mark.parametrize(("size", "count"), [(64, 64), (32, 25_003), (1024, 9000)])
def test_the_search_for_repeats_equals_the_twin(native_backend, size, count, generator):
    """The longest signal is worked on in several pieces, whose seams must not show."""
    samples, offset = noise(2, 3, count, generator=generator), noise(2, 3, generator=generator)
    weights = torch.rand(3, 21, generator=generator) * torch.tensor([[0.1], [1], [1]])
    given = samples, offset, weights, size, 5
    found, wanted = detect.detect(*given), detect.reference.detect(*given)
    torch.testing.assert_close(found, wanted, rtol=1e-3, atol=1e-5)


def test_rounding_errors_of_a_constant_signal_are_no_repeats(native_backend, generator):
    samples = noise(40, 1, 1, generator=generator).repeat(1, 1, 640)
    samples[..., ::2] *= 1 + 2**-22
    weights = torch.tensor([[0.0], [1.0]])
    level, _ = detect.detect(samples, torch.zeros_like(samples[..., 0]), weights, 64, 0)
    assert level.max() < 1e-3


@pytest.mark.parametrize(
    ("users", "antennas", "symbols"), [(1, 1, 9), (3, 2, 300), (4, 4, 22), (2, 3, 5), (2, 9, 6)]
)
def test_the_distortion_fit_equals_the_twin(native_backend, users, antennas, symbols, generator):
    channel = 20 * noise(19, users, antennas, 4, generator=generator)
    sent, error = noise(2, 19, users, symbols, 4, generator=generator)
    sent[:, 0, :, 1] = 0
    tones = (channel[:, :, :, None] * (0.95 * sent + 0.1 * error)[:, :, None]).sum(1)
    tones += noise(*tones.shape, generator=generator)
    tones[::3, :, 2] *= 3
    given = tones, sent, channel, torch.ones(19, antennas, 4)
    found, wanted = distortion.distortion(*given), distortion.reference.distortion(*given)
    assert wanted[1].any()
    torch.testing.assert_close(found, wanted, rtol=0.01, atol=1e-4)


def test_threads_change_nothing(native_backend, generator):
    samples, users = collisions(LAYOUTS["air"], 2, 70, generator)
    before, found = torch.get_num_threads(), []
    try:
        for threads in 1, 3:
            torch.set_num_threads(threads)
            found.append(nt.find_slots(samples, LAYOUTS["air"], users).observation)
    finally:
        torch.set_num_threads(before)
    assert torch.equal(found[0].y, found[1].y)
    assert torch.equal(found[0].h, found[1].h)


def test_other_sizes_take_the_twins(native_backend, generator, monkeypatch):
    layout = replace(LAYOUTS["odd"], fft_size=48)
    samples, users = collisions(layout, 2, 3, generator)
    assert_twins(samples, layout, users, monkeypatch)


def test_wrong_buffers_are_refused(native_backend, generator, monkeypatch):
    calls, call = {}, native.call

    def record(kernel, work, *arguments):
        calls[kernel] = [a.numpy() if isinstance(a, torch.Tensor) else a for a in arguments]
        call(kernel, work, *arguments)

    monkeypatch.setattr(native, "call", record)
    samples, users = collisions(LAYOUTS["air"], 2, 3, generator)
    seen = nt.find_slots(samples, LAYOUTS["air"], users).observation
    nt.LinearReceiver(nt.Scheme.named("sr-ncma"))(seen.whitened())
    front_end = "look", "detect", "verify", "estimate", "motion", "distortion"
    for kernel in *front_end, "whiten", "equalise":
        good = calls[kernel]
        for place, value in enumerate(good):
            if not isinstance(value, np.ndarray):
                continue
            wrong = [None, value.real.astype(np.int16), value[None]]
            wrong += [value + 2**62, value - 2**62] if value.dtype == np.int64 else []
            for bad in wrong:
                with pytest.raises((TypeError, ValueError)):
                    call(kernel, 0, *good[:place], bad, *good[place + 1 :])
        with pytest.raises(ValueError, match="wrong type or shape"):
            call(kernel, 0, *good[:-1], good[-1][:-1])


@pytest.mark.parametrize("kernels", ["", "torch"])
@pytest.mark.slow
def test_opcheck(kernels, generator, monkeypatch):
    monkeypatch.setenv("NCMA_KERNELS", kernels)
    calls = {}

    class Recording(TorchDispatchMode):
        def __torch_dispatch__(self, operator, types, arguments=(), named=None):
            if operator.namespace == "ncma_torch":
                calls[operator] = arguments
            return operator(*arguments, **named or {})

    samples, users = collisions(LAYOUTS["air"], 2, 2, generator)
    wanted = nt.find_slots(samples, LAYOUTS["air"], users).observation.h
    with Recording():
        seen = nt.find_slots(samples, LAYOUTS["air"], users).observation
        linear_llr(seen.whitened(), nt.Scheme.named("sr-ncma"), "zf")
    assert torch.equal(seen.h, wanted) and len(calls) >= 7
    for operator, arguments in calls.items():
        torch.library.opcheck(operator, arguments)
