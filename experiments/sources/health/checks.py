"""The checks that every recording gets."""

from ncma_torch.experiments.sources.health.bits.check import Bits
from ncma_torch.experiments.sources.health.clipping import Clipping
from ncma_torch.experiments.sources.health.condition import Condition
from ncma_torch.experiments.sources.health.gain_steps import GainSteps
from ncma_torch.experiments.sources.health.iq.check import Rails
from ncma_torch.experiments.sources.health.lags.check import Lags
from ncma_torch.experiments.sources.health.rate.check import Rate
from ncma_torch.experiments.sources.health.repeats.check import Repeats
from ncma_torch.experiments.sources.health.vanishing import Vanishing
from ncma_torch.experiments.sources.health.watch import Phy, Watch
from ncma_torch.experiments.sources.spliced import Spliced
from ncma_torch.experiments.sources.tuning import Tuned

# A fault of the bytes upsets all that is judged later, so the plainest faults come first.
_CHECKS = (
    Bits,
    Repeats,
    Lags,  # Before the rails: where antennas are out of step, exchanging them can seem to help.
    Rails,
    Rate,
    GainSteps,
    Clipping,
    Condition,
    Vanishing,
)


def watch_over(signal: Tuned, phy: Phy) -> Watch:
    return Watch(Spliced.of(signal), [check(phy) for check in _CHECKS])
