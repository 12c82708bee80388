"""Why slots that were found give few packets.

The named schemes, the codes and 20 usual packet sizes are tried on a few frames. A setting is
suggested only if it did clearly better. Otherwise the hint says whether the signal is weak, or its
data are damaged or of another kind.
"""

import math

from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.codes import CODES, code_name
from ncma_torch.experiments.settings.sent import FrameFormat
from ncma_torch.experiments.sources.health.slot_phy import steadiness
from ncma_torch.experiments.sources.spliced import Spliced
from ncma_torch.kernels.phasors import TINY
from ncma_torch.modulation.scheme import NAMED, Scheme
from ncma_torch.ofdm.air_format import air_changes, fitted
from ncma_torch.ofdm.front_end import Slots, find_slots
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.receivers.default import default_receiver

_FRAMES = 6  # Lengths of a frame on which the given setting is tried.
_SIZES = (64, 16, 20, 24, 32, 40, 48, 50, 60, 80, 96, 100, 128, 200, 256, 400, 500, 512, 1000, 1500)
_AMPLE = 8.0  # dB of effective SNR, at which packets of any scheme here begin to pass.
_TAIL = 3  # Symbols at the end of a frame, whose pilots tell whether the slot lasts so long.
_GONE, _THERE = 0.25, 0.7  # Their steadiness.


def packet_hint(signal: Spliced, first: int, sent: FrameFormat, throughput: float) -> str:
    """Why the slots from sample ``first`` on, which were found, give only that ``throughput``."""
    scheme, packet_bytes, layout = sent.scheme, sent.packet_bytes, sent.layout
    start, air = max(first - layout.training_length, 0), air_changes(layout) is not None
    slots = find_slots(signal.read(start, _FRAMES * layout.length), layout, len(scheme.users))
    if not len(slots.start):
        return ""
    own = max(_passed(slots, scheme, packet_bytes), throughput)
    snr = 10 * math.log10(float(slots.snr()[1][slots.present].median()) + TINY)
    most, sizes = 1.25 * own, _SIZES if own < 0.1 and snr > 0 else ()
    named = [Scheme.named(name, code=code) for code in CODES.values() for name in NAMED]
    named += [Scheme(scheme.modulations, code=code) for code in CODES.values()]
    schemes = [scheme, *(each for each in dict.fromkeys(named) if each != scheme)]
    best, shortest, longest = None, 0, math.inf  # The data symbols that the slots may have.
    for size in dict.fromkeys((packet_bytes, *sizes)) if air else ():
        seen: dict[tuple[FrameLayout, int], Slots] = {}
        for each in schemes:
            try:
                frames = other, users = fitted(layout, size, each.code), len(each.users)
            except InputError:  # The code or the grid does not serve this size.
                continue
            possible = size == packet_bytes or shortest <= other.data_symbols < longest
            if frames not in seen and users <= other.users and possible:
                samples = signal.read(start, 2 * other.length + layout.training_length)
                seen[frames] = found = find_slots(samples, *frames).only_whole()
                steady = float(steadiness(found, _TAIL).max()) if len(found.start) else math.nan
                if steady < _GONE:
                    longest = min(longest, other.data_symbols)
                elif steady > _THERE:
                    shortest = max(shortest, other.data_symbols - _TAIL)
            passed = _passed(seen[frames], each, size) if frames in seen else 0
            # Where ours pass now and then, so do those of any scheme with the same first users.
            if passed > max(most, 0.6 * len(each.streams) * (own > 0)):
                most, best = passed, (each.name, code_name(each.code))
        if best is not None:
            flags = [f"--scheme {best[0]}"] * (best[0] != scheme.name)
            flags += [f"--code {best[1]}"] * (best[1] != code_name(scheme.code))
            flags += [f"--packet-bytes {size}"] * (size != packet_bytes)
            if flags:
                return f"They pass as {best[0]} with {size} bytes: try {' '.join(flags)}."
            break
    if snr < _AMPLE:
        return f"The signal is weak: the users' effective SNR is about {snr:.0f} dB."
    if own:
        return ""
    return (
        f"The training is clear, at an SNR of {snr:.0f} dB, so the data are damaged or of another "
        "kind. They may have an unusual packet size or mix of users, or a custom code or "
        "constellation."
    )


def _passed(slots: Slots, scheme: Scheme, packet_bytes: int) -> float:
    """Packets a slot."""
    slots = slots.only_whole()
    if not len(slots.start):
        return 0.0
    packets = default_receiver(scheme, packet_bytes)(slots.observation)
    return float(packets.valid.sum()) / len(slots.start)
