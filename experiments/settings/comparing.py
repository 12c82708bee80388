"""The settings that say how counts are shown and compared. They change no count."""

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings.config import Keys
from ncma_torch.experiments.settings.values import STAGED_PLOTS, Plot

SHOWING = ("plot", "stage", "baseline", "at_throughput", "at_per")
Stage = Literal["mud", "phy", "mac"]


class ComparisonKeys(Keys):
    """The figure, and the system that the others are held against.

    Attributes:
        baseline: each system gets its paired difference from the one of this name.
        at_throughput, at_per: and its gain in dB where the curves reach this value.
    """

    plot: Plot = "total"
    stage: Annotated[Stage, Field(default="mac")]
    baseline: Annotated[str, BeforeValidator(str)] | None = None
    at_throughput: Annotated[float, Field(gt=0)] | None = None
    at_per: Annotated[float, Field(gt=0, lt=1)] | None = None

    def check_comparison(self, systems: Collection[str], levels: int) -> None:
        """For curves of these names, the longest of which has so many points."""
        targets = [key for key in ("at_throughput", "at_per") if getattr(self, key) is not None]
        asked = [f"{key} (--{key.replace('_', '-')})" for key in targets]
        if self.baseline is None:
            if asked := asked + ["the plot difference"] * (str(self.plot) == "difference"):
                raise InputError(
                    f"{asked[0]} needs a system to compare with; give --baseline, one of "
                    f"{', '.join(systems):.200}"
                )
            if self.plot not in STAGED_PLOTS:
                self._unused(f"on the plot {self.plot}", "stage")
        elif self.baseline not in systems:
            raise unknown_choice("baseline", self.baseline, systems)
        elif len(systems) < 2:
            raise InputError(
                f"the baseline {self.baseline} is the only system; add another with --receiver"
            )
        elif asked and levels < 2:
            raise InputError(f"{asked[0]} needs a curve; give --snr a range of levels")
