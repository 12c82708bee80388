"""The waveform link's stages."""

import torch

import ncma_torch as nt
from ncma_torch.channel.fading import paths
from ncma_torch.kernels import gpu
from ncma_torch.kernels.radio import reference, stages
from support.triton_runs import compare, noise, on_gpu

# Places within one signal, the words of the hash, and switches.
SMALL = {"length", "terms", "count", "kept", "bins", "spacing", "words", "salt"}
SMALL |= {"draws", "walks", "walked", "placed"}
HARSH = 4e-4, 3.5e-3, 1.0, 5.0, 0.5


def signal(*shape):
    return noise(*shape, dtype=torch.complex64)


def shares(*shape):
    return torch.rand(shape, generator=torch.Generator().manual_seed(sum(shape)))


def keys(rows):
    return torch.randint(1 << 32, (rows, 2), generator=torch.Generator().manual_seed(rows))


def senders(slots, users):
    fast, late, gain = shares(3, slots, users)
    return 2e-4 * fast - 1e-4, 3 * late, gain[0].expand(slots, -1)


def gaussian_draws(device):
    given = torch.cat([keys(2), torch.tensor([[(1 << 32) - 1, 0]])])
    compare("gaussian", device, given, 131, rtol=1e-4, atol=1e-4)
    compare("gaussian", device, keys(4)[::2], 1, rtol=1e-4, atol=1e-4)
    compare("gaussian", device, keys(0), 5, launches=0)


def radiate_frames(device):
    payload = (256 * shares(2, 12)).to(torch.uint8)
    x = nt.transmit(payload, nt.Scheme.named("bpsk,bpsk"))
    x, length, close = torch.cat([x, 0 * x[:1]]), x.shape[-1], {"rtol": 1e-4, "atol": 1e-4}
    steps, earlier = noise(3, length + 1)[:, :length], signal(3).real
    compare("radiate", device, x, shares(3, 3), steps, earlier, *HARSH, 3, length + 513, **close)
    compare("radiate", device, x[1:], shares(1, 2), None, None, *HARSH, 1, length, **close)
    odd = signal(37, 2).mT.conj(), shares(2, 3).mT, noise(37, 2).mT, None
    compare("radiate", device, *odd, 0.1, 0.01, 10.0, 45.0, 100.0, 2, 40, **close)
    compare("radiate", device, x[:0], shares(3, 0), None, None, *HARSH, 1, length, launches=0)


def propagate_channels(device):
    close = {"rtol": 1e-4, "atol": 1e-4}
    for name, antennas, users, count in ("multipath", 2, 3, 192), ("tdl-d", 9, 1, 131):
        taps = paths(name, tuple(nt.Fading(name)._delays), torch.fft.fftfreq(count))
        channel = signal(2, users, antennas, len(taps)).transpose(1, 2)
        given = signal(2, users, 3, count), channel, taps, *senders(2, users)
        compare("propagate", device, *given, **close)
    for antennas, users, terms, width in (1, 8, 1, 1), (3, 2, 4, 45):
        given = signal(2, users, terms, 45), signal(2, antennas, users, width).conj(), None
        compare("propagate", device, *given, *senders(2, users), **close)
    empty = signal(0, 1, 1, 4), signal(0, 1, 1, 1), None, *torch.ones(3, 0, 1)
    compare("propagate", device, *empty, launches=0)


def interfere_anywhere(device):
    # At each end of the band, across its middle, and not at all.
    drawn = torch.tensor([[0.0, 0.999, 0.49, 0.3], [0.1, 0.2, 0.0, 0.31]])
    for size, spacing, antennas in (64, 9, 2), (32, 2, 1):
        spectrum = signal(antennas, 4, size * spacing).transpose(0, 1)
        given = spectrum, drawn, signal(4, antennas), signal(4, 4 * spacing), 1 + shares(4)
        compare("interfere", device, *given, 0.3, -13, 11, size)


def heard(slots, antennas, count):
    spectrum = 3 * signal(slots, antennas, count)
    return spectrum, signal(count, slots, antennas).permute(1, 2, 0), 9 + shares(slots, antennas, 1)


def sample_and_cut(device):
    close, angle, start = {"rtol": 1e-4, "atol": 1e-4}, shares(2, 3, 1), torch.tensor([0, 49])
    spurs = [signal(2, 3, 641), signal(2, 1, 641)]
    compare("sample", device, *heard(2, 3, 641), angle, 0.01, spurs, None, 530, start, 580, **close)
    # A gap that reaches round the end of the stretch.
    compare("sample", device, *heard(1, 1, 96), None, 0.0, [], None, 20, None, 90, **close)


def sample_and_convert(device):
    """The last bit of an FFT may move a value that lies between two steps."""
    for bits in 2.0, 6.5:
        given = *heard(2, 2, 640), shares(2, 2, 1), 4.0, [], bits, 530, torch.tensor([3, 40]), 580
        given[1][0, 0, 100] = 90 - 90j  # It clips.
        found = gpu.rails(on_gpu("sample", device, *given).cpu())
        expected = gpu.rails(stages.sample(*given))
        assert not gpu.failures, gpu.failures
        errors, step = (found - expected).abs(), 8 * 8 / 2**bits
        assert (errors > 1e-4).sum() <= 2 and errors.max() < step


def calls():
    yield "gaussian", keys(2), 5
    yield "radiate", signal(2, 9), shares(3, 2), noise(2, 9), noise(2), *HARSH, 2, 16
    yield "propagate", signal(1, 2, 2, 8), signal(1, 2, 2, 3), signal(3, 8), *senders(1, 2)
    some = signal(1, 2, 32), shares(2, 1), signal(1, 2), signal(1, 4), shares(1)
    yield "interfere", *some, 1.0, -9, 9, 32
    yield "sample", *heard(1, 2, 16), shares(1, 2, 1), 0.1, [], None, 8, torch.tensor([1]), 10


def binaries(operator):
    yield from (arguments for name, *arguments in calls() if name == operator)
    if operator == "propagate":
        for antennas, taps in (8, signal(1, 8)), (2, None), (8, None):
            yield signal(1, 1, 1, 8), signal(1, antennas, 1, 1), taps, *senders(1, 1)


TWINS = {name: getattr(stages, name) for name in ("radiate", "propagate", "interfere", "sample")}
TWINS["gaussian"] = reference.gaussian
CASES = [
    gaussian_draws,
    radiate_frames,
    propagate_channels,
    interfere_anywhere,
    sample_and_cut,
    sample_and_convert,
]
