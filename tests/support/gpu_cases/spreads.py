"""The spreads that a result reports."""

import torch

import ncma_torch as nt
from ncma_torch.kernels.spreads import reference
from ncma_torch.ofdm.cells import cells_of, own_tones
from support.triton_runs import compare, noise

# Sizes within one slot, and switches.
SMALL = {"users", "antennas", "used", "trained", "symbols", "pilots", "repeats", "fft_size"}
SMALL |= {"moves", "drifts"}
CPU = torch.complex64, torch.device("cpu")


def estimated(scheme, antennas, channel, layout):
    generator, scheme = torch.Generator().manual_seed(0), nt.Scheme.named(scheme)
    shape = 1, len(scheme.streams), 60
    payload = torch.randint(256, shape, dtype=torch.uint8, generator=generator)
    sent = nt.transmit(payload, scheme, layout=layout)
    settings = {"channel": channel, "antennas": antennas, "impairments": "typical"}
    air = nt.waveform_link(sent, 20, generator=generator, layout=layout, **settings)
    return nt.find_slots(air.samples, layout, len(scheme.users)).observation.pilots


def examples():
    wide = nt.air_layout(fft_size=256, prefix=32, carriers=208)
    yield estimated("sr-ncma", 2, "multipath,doppler_hz=900", nt.air_layout())
    yield estimated("bpsk", 3, "tdl-c", wide)


def spreads_of_channels(device):
    for pilots, doppler in zip(examples(), (noise(2, 3), None), strict=True):
        channel = torch.cat([pilots.channel, 0 * pilots.channel]).conj()
        rest = cells_of(pilots.layout, *CPU).subcarriers, pilots.layout.fft_size
        given = channel, pilots.noise_var.expand(2, -1, -1), doppler
        compare("spread_terms", device, *given, *rest, rtol=3e-3, atol=0)
    compare("spread_terms", device, channel[:0], given[1][:0], None, *rest, launches=0)


def unexplained_arguments(p, moves, cells):
    sent = own_tones(p.layout, *CPU)[: p.channel.shape[1]]
    variation, drift = (p.motion.variation, None) if moves else (None, 20 * p.drift)
    known = p.tones, p.training, p.channel, variation, p.phase, p.frequency_offset, drift
    return [*known, p.noise_var, sent, list(cells)]


def on_the_edge(arguments, place, change):
    """Two slots, between which a change of one argument by a hair turns the twin's verdict."""

    def changed(*amounts):
        slots = [a if a is None else torch.cat([a] * len(amounts)) for a in arguments[:8]]
        slots[place] = torch.cat([change(arguments[place], amount) for amount in amounts])
        return *slots, *arguments[8:]

    low, high = 0.0, 64.0
    while high - low > 1e-3 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if reference.unexplained(*changed(middle)) else (middle, high)
    pair = changed(0.998 * low, 1.002 * high)
    assert reference.unexplained(*pair).tolist() == [False, True]
    return pair


def unexplained_on_the_edge(device):
    def last_fades(channel, amount):
        return torch.cat([channel[:, :-1], channel[:, -1:] * (1 - amount)], 1)

    for pilots, moves in zip(examples(), (True, False), strict=True):
        cells = cells_of(pilots.layout, *CPU)
        given = unexplained_arguments(pilots, moves, cells)
        compare("unexplained", device, *on_the_edge(given, 2, last_fades))
        compare("unexplained", device, *on_the_edge(given, 7, torch.mul))
    bare = unexplained_arguments(pilots, False, cells._replace(repeats=cells.repeats[:0]))
    compare("unexplained", device, *on_the_edge(bare, 2, last_fades))
    compare("unexplained", device, *unexplained_arguments(pilots[:0], False, cells), launches=0)


def calls():
    cells, shapes = cells_of(nt.air_layout(), *CPU), [(2, 22, 4), (2, 10, 52), (3, 2, 52), (3, 32)]
    tones, training, channel, phase = (noise(1, *each, dtype=torch.complex64) for each in shapes)
    known = tones, training, channel, None, phase, noise(1, 3), None, noise(1, 2, 52).abs()
    yield "spread_terms", channel, known[-1], None, cells.subcarriers, 64
    yield "unexplained", *known, cells.tones[:3], list(cells)


def binaries(operator):
    yield from (arguments for name, *arguments in calls() if name == operator)


TWINS = {"spread_terms": reference.spread_terms, "unexplained": reference.unexplained}
CASES = [spreads_of_channels, unexplained_on_the_edge]
