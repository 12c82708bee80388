"""PHY bridging."""

from ncma_torch.kernels.bridge import reference
from support.triton_runs import compare, noise

SMALL = {"count", "streams", "size", "masks"}


def all_equations(streams):
    return sorted(range(1, 1 << streams), key=lambda mask: (mask.bit_count(), mask))


def attempts(slots, equations, size, decoded):
    """Payloads, of which each slot decoded about so many."""
    payload = (1000 * noise(slots, len(equations), size)).long().byte()
    return payload, noise(slots, len(equations)).erf().abs() < decoded / len(equations)


def bridge_schemes(device):
    wide = [1 << stream for stream in range(1, 34)] + [1 | 1 << 33, 7 << 30]
    for slots, equations, streams, size, decoded in (
        (8, all_equations(4), 4, 60, 3),
        (6, [2, 3, 5, 6, 7], 3, 131, 3),
        (2, [3], 2, 12, 1),
        (1, all_equations(8), 8, 12, 6),
        (1, wide, 34, 12, 33),
    ):
        compare("bridge", device, *attempts(slots, equations, size, decoded), equations, streams)


def bridge_views(device):
    payload, decoded = attempts(4, [1, 2, 3], 16, 2)
    compare("bridge", device, payload[::2, :, :-4], decoded.mT.contiguous().mT[::2], [1, 2, 3], 2)
    compare("bridge", device, payload[..., ::2], decoded, [1, 2, 3], 2)
    compare("bridge", device, payload[:0], decoded[:0], [1, 2, 3], 2, launches=0)


def calls():
    yield "bridge", *attempts(3, [1, 2, 3], 12, 2), [1, 2, 3], 2


def binaries(operator):
    for count, streams in (11, 4), (255, 8), (255, 48):
        equations = [*range(1, count + 1)]
        yield *attempts(1, equations, 12, 1), equations, streams


TWINS = {"bridge": reference.bridge}
CASES = [bridge_schemes, bridge_views]
