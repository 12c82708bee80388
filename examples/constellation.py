"""Train two users' constellations end to end, through the channel and the demapper."""

import matplotlib.pyplot as plt
import torch
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

import ncma_torch as nt
from ncma_torch.experiments import simulate

STEPS = 150
SLOTS = 100

# Two QPSK users reach one antenna with equal gain and phase, so their 16 sums fall on 9 places.
scheme, generator = nt.Scheme(["split-qpsk", "split-qpsk"]), torch.Generator().manual_seed(0)
link = {"channel": "awgn", "antennas": 1}
qpsk = nt.scheme_points(scheme)  # A's four points, then B's.

# A Constellation keeps each user's energy at 1. A little noise breaks the users' symmetry.
points = nt.Constellation(
    scheme, qpsk + 0.1 * torch.randn(8, dtype=qpsk.dtype, generator=generator)
)
shaped = scheme.replace(points=points)  # Now both ends of the link use them.
optimizer, demapper = torch.optim.Adam(points.parameters(), 0.03), nt.JointDemapper("exact")
for _ in range(STEPS):
    payload = torch.randint(256, (2, 4, 60), dtype=torch.uint8, generator=generator)
    llr = demapper(nt.ideal_link(payload, shaped, 6, generator=generator, **link), shaped)
    loss = cross_entropy(-llr, nt.equation_bits(payload, shaped).float())
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()

# Plain QPSK is easy to beat here, so also try what an engineer would: turn B by 30 degrees.
turned = torch.cat([qpsk[:4], qpsk[4:] * torch.tensor(1j * torch.pi / 6).exp()])
rivals = {"QPSK": qpsk, "B turned": turned, "trained": points().detach()}
systems = [{"title": name, "scheme": scheme.replace(points=p)} for name, p in rivals.items()]
result = simulate(systems=systems, receiver="iterative", snr="all=3:7:0.5", slots=SLOTS, **link)
print(result.to_frame().pivot(index="snr_db.0", columns="system", values="throughput.phy"))

figure, axes = plt.subplot_mosaic(
    [list(rivals), ["sweep"] * 3], figsize=(7, 6), layout="constrained"
)
for name, p in rivals.items():
    sums = (p[:4, None] + p[4:]).flatten()  # What the antenna sees, without noise.
    axes[name].scatter(sums.real, sums.imag, color="black", alpha=0.4)
    axes[name].set(title=name, xlim=(-2.4, 2.4), ylim=(-2.4, 2.4), aspect="equal")
result.plot(stage="phy", ax=axes["sweep"])
figure.savefig("constellation.png", dpi=90)
