"""A researcher's own demappers and channel."""

from torch import nn

import ncma_torch as nt


class Clipped(nn.Module):
    def __init__(self, limit=4.0):
        super().__init__()
        self.limit = limit

    def forward(self, observation, scheme):
        return nt.JointDemapper()(observation, scheme).clamp(-self.limit, self.limit)


class Mixing(nn.Module):
    """For 11 equations, with state that training mode would change."""

    def __init__(self, scheme, depth=1):
        super().__init__()
        self.depth = depth
        self.layers = nn.Sequential(*(nn.BatchNorm2d(len(scheme.equations)) for _ in range(depth)))

    def forward(self, observation, scheme):
        return self.layers(nt.JointDemapper()(observation, scheme))


class Counted(nn.Module):
    calls = 0

    def forward(self, *arguments):
        self.calls += 1
        return nt.Fading("rayleigh")(*arguments)
