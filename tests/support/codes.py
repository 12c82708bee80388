"""A code of a user's own."""

from dataclasses import dataclass

import ncma_torch as nt


@dataclass
class Repetition(nt.Code):
    """It can be changed, so it has no hash."""

    times: int = 3

    def encode(self, bits):
        return bits.repeat(1, self.times)

    def posterior(self, llr):
        return llr.view(len(llr), self.times, -1).sum(1)

    def extrinsic(self, llr):
        return self.posterior(llr).repeat(1, self.times) - llr
