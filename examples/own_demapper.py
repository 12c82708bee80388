"""Train a demapper that follows phase noise, then set it against the best baseline."""

import torch
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

import ncma_torch as nt
from ncma_torch.experiments import simulate

STEPS = 80
SLOTS = 400


class PhaseTracker(torch.nn.Module):
    """Demaps, measures each user's phase error from soft symbols, corrects it, and demaps again."""

    def __init__(self) -> None:
        super().__init__()
        self.exact = nt.JointDemapper("exact")
        # All that is learned: a filter along time. At zero, this is the exact demapper.
        self.filter = torch.nn.Conv1d(3, 3, 9, padding="same", bias=False)
        torch.nn.init.zeros_(self.filter.weight)

    def forward(self, observation: nt.Observation, scheme: nt.Scheme) -> torch.Tensor:
        white = observation.whitened()  # y is [slots, symbols, 48, antennas]; h adds [users].
        soft = torch.tanh(self.exact(white, scheme) / 2)  # An LLR is positive for bit 0, or +1.
        a, b, real, imag = (soft[:, scheme.equations.index(1 << stream)] for stream in range(4))
        parts = white.h * torch.stack([a, b, (real + 1j * imag) / 2**0.5], -1)[..., None, :]
        residual = white.y - parts.sum(-1)
        error = (residual[..., None] * parts.conj()).imag.sum((2, 3))  # [slots, symbols, users]
        error = error / (1 + white.h.abs().square().sum((2, 3)))
        phase = self.filter(error.mT).mT[:, :, None, None]
        return self.exact(nt.Observation(white.y, white.h * torch.exp(1j * phase)), scheme)


scheme, generator = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
link = {"channel": "multipath", "impairments": "harsh"}
model, layout = PhaseTracker(), nt.air_layout()
optimizer = torch.optim.Adam(model.parameters(), 0.03)
for _ in range(STEPS):
    # Fresh slots each step: packets, radios and channel, and then the real front end.
    payload = torch.randint(256, (8, 4, 60), dtype=torch.uint8, generator=generator)
    collision = nt.waveform_link(nt.transmit(payload, scheme), 3, generator=generator, **link)
    found = nt.find_slots(collision.samples, layout, users=3)  # found.row skips any that it misses.
    llr = model(found.observation, scheme)
    loss = cross_entropy(-llr, nt.equation_bits(payload[found.row], scheme).float())
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()

# Test on slots that training never saw. "exact" is the model untrained, so beating it only shows
# that training works. The rival that counts is "iterative", the strongest analytic receiver.
receivers = {
    "exact": "exact",
    "mine": model,
    "iterative": "iterative",
    "mine, iterated": nt.IterativeReceiver(scheme, demapper=model),
}
result = simulate(
    scheme=scheme, receiver=receivers, link="waveform", snr="all=0:6:3", slots=SLOTS, seed=1, **link
)
print(result.to_frame().pivot(index="snr_db.0", columns="system", values="throughput.phy"))
result.plot(stage="phy").savefig("own_demapper.png", dpi=90)
