"""Where the sent slots lie in a file that holds repeated buffers, or whose sample rate is off."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from ncma_torch.experiments.sources.spliced import Spliced
from ncma_torch.experiments.sources.tuning import Tuned


def at_true_rate(
    truth: Tensor, found: Tensor, signal: Spliced, stated: Tuned, doubt: int
) -> Tensor:
    """A truth counts by the file's clock or by the senders'. The ``found`` starts tell which."""
    paces = np.array([float(each.tuned.ratio / stated.ratio) for each in signal.stretches])
    if (paces == 1).all() or not len(truth) or not len(found):
        return truth
    begins = np.array([0, *(each.source for each in signal.stretches[1:])])
    by_senders = np.append(0, np.cumsum(np.diff(begins) / paces[:-1]))
    sent, seen = truth.numpy(), found.numpy()
    own = np.searchsorted(by_senders[1:], sent, "right")
    moved = np.round(begins[own] + (sent - by_senders[own]) * paces[own]).astype(sent.dtype)
    nearest = (x[np.searchsorted(x, seen - doubt).clip(max=len(x) - 1)] for x in (sent, moved))
    before, after = ((abs(x - seen) <= doubt).sum() for x in nearest)
    return torch.from_numpy(moved) if after > before else truth


def past_repeats(truth: Tensor, found: Tensor, signal: Spliced, doubt: int) -> Tensor:
    """A copy that was inserted delays all later slots. One in place of new samples does not.

    The ``found`` starts up to the next copy tell which it was. All are samples of the file.
    """
    cuts = [
        (signal.source(later.start - 1) + 1, later.source)
        for _, later in pairwise(signal.stretches)
    ]
    cuts = [(begin, end) for begin, end in cuts if end - begin > doubt]
    if not cuts or not len(truth):
        return truth
    sent, seen = truth.numpy(), found.numpy()
    borders = np.searchsorted(seen, [end for _, end in cuts])
    places, delays = [], [0]
    for (begin, end), own in zip(cuts, np.split(seen, borders)[1:], strict=True):
        choices = delays[-1] + np.array([end - begin, 0])
        moved = own[:16] - choices[:, None]
        nearest = sent[np.searchsorted(sent, moved - doubt).clip(max=len(sent) - 1)]
        places.append(begin - delays[-1])
        delays.append(int(choices[(abs(nearest - moved) <= doubt).sum(1).argmax()]))
    return truth + torch.tensor(delays)[np.searchsorted(places, sent, "right")]
