"""A training of one weight, which takes a few hundredths of a second a step."""

import torch

import ncma_torch as nt


class Scale(torch.nn.Module):
    def __init__(self, start=0.3):
        super().__init__()
        self.w = torch.nn.Parameter(torch.tensor(start))

    def forward(self, observation, scheme, prior=None):
        return self.w * nt.JointDemapper("exact")(observation, scheme, prior)


ON_RECORDINGS = {"model": Scale(), "steps": 1, "batch": 2}
SMALL = ON_RECORDINGS | {"steps": 4, "validate_every": 2, "validation_batches": 1}
SMALL |= {"simulation": {"link": "ideal", "snr": 0}, "packet_bytes": 16}


def cut_at(step):
    """As ``progress``, it ends a training like a power cut."""

    def progress(done, total):
        if done == step:
            raise RuntimeError("power cut")

    return progress
