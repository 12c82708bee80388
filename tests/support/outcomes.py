"""Results from made-up outcomes, counted by the real code."""

import numpy as np
import torch

import ncma_torch as nt
from ncma_torch.experiments import Result
from ncma_torch.experiments.counting.mac_pass import MacPass
from ncma_torch.experiments.counting.slot_log import SlotLog
from ncma_torch.experiments.counting.tally import Tally
from ncma_torch.experiments.counting.verdicts import Verdicts

SCHEME = nt.Scheme.named("ncma-two-user")


def point(right, system, frames=None, limit=10**6, basis=None, **labels):
    """``right`` is bool ``[slots, 2]``. With ``frames``, it goes through them again and again."""
    slots, valid = len(right), torch.from_numpy(right)
    every, decoded = torch.arange(slots), torch.cat([valid, valid.all(1, keepdim=True)], 1)
    tally = Tally(SCHEME)
    counts = tally.add(
        Verdicts(slots, every, None, frames and every % frames, valid, valid, decoded, every)
    )
    log = SlotLog(frames and torch.arange(frames), limit=limit)
    log.add(counts, None if basis is None else MacPass(tally, nt.MacDecoder(SCHEME), 0).add(basis))
    return tally.point(system=system, receiver=system, outcomes=log.packed(), **labels)


def receive(rng, frames, margin, lead, repeats=1, fading=None, jitter=0.15):
    """Which packets two receivers get in the same slots. The first has ``lead`` more margin."""
    fading = fade(rng, frames) if fading is None else fading
    level = margin + np.tile(fading, (repeats, 1)) + 0.5 * rng.normal(size=(frames * repeats, 2))
    return [level + more + jitter * rng.normal(size=level.shape) > 0 for more in (lead, 0)]


def fade(rng, frames):
    return 0.7 * rng.normal(size=(frames, 1)) + 0.5 * rng.normal(size=(frames, 2))


def recording(rng, frames, margin, lead, repeats=1, choices=1, levels=(None,), limit=10**6):
    """The points of the systems ``new`` and ``old``, at levels of a quarter of margin a dB."""
    fading, points = fade(rng, frames), []
    for level in levels:
        for choice in range(choices):
            own = fading + 0.3 * (choices > 1) * rng.normal(size=fading.shape)
            both = receive(rng, frames, margin + (level or 0) / 4, lead, repeats, own)
            labels = {"snr_db": None if level is None else [level] * 2, "channels": [choice]}
            points += [
                point(right, name, frames, limit, recording="take", **labels)
                for right, name in zip(both, ("new", "old"), strict=True)
            ]
    return points


def evaluation(recordings, groups=None, **config):
    points = [
        each.model_copy(update={"recording": f"take{i}", "group": groups and groups[i]})
        for i, own in enumerate(recordings)
        for each in own
    ]
    return Result(config=config, points=points)


def sweep(rng, levels, slots, lead, margin=0.0, limit=10**6, **config):
    """All levels share their fading and noise. ``slots`` may differ by level."""
    slots, points = np.broadcast_to(slots, len(levels)), []
    seed = rng.integers(1 << 62)
    for level, count in zip(levels, slots, strict=True):
        both = receive(np.random.default_rng(seed), slots.max(), margin + level / 4, lead)
        points += [
            point(right[:count], name, limit=limit, snr_db=[level] * 2)
            for right, name in zip(both, ("new", "old"), strict=True)
        ]
    return Result(config=config, points=points)
