"""Draw what one antenna sees of an SR-NCMA collision, coloured by three of its equations."""

import torch
from matplotlib import pyplot as plt

import ncma_torch as nt

scheme = nt.Scheme.named("sr-ncma")
h = torch.polar(torch.ones(3), torch.tensor([0.0, 0.15, 0.5]))  # A and B arrive almost in phase.
bits = (torch.arange(16) >> torch.arange(4)[:, None] & 1).to(torch.uint8)  # [streams, 16 points]
points = h @ nt.modulate(bits, scheme)

generator = torch.Generator().manual_seed(0)
noise = torch.randn(60, 16, dtype=torch.complex64, generator=generator)
received = points + 10 ** (-12 / 20) * noise  # 12 dB for each user.

figure, axes = plt.subplots(1, 3, figsize=(11, 3.1), sharey=True, layout="constrained")
panels = {"A": bits[0], "A ⊕ B": bits[0] ^ bits[1], "A ⊕ B ⊕ C_Q": bits[0] ^ bits[1] ^ bits[3]}
for axis, (name, value) in zip(axes, panels.items(), strict=True):
    for bit, colour, marker in (0, "tab:blue", "o"), (1, "tab:orange", "s"):
        cloud, centres = received[:, value == bit], points[value == bit]
        axis.scatter(cloud.real, cloud.imag, s=3, c=colour, alpha=0.35, linewidths=0)
        axis.scatter(
            centres.real, centres.imag, c=colour, marker=marker, edgecolors="k", label=f"bit {bit}"
        )
    axis.set(title=name, xlabel="I", aspect="equal")
axes[0].set_ylabel("Q")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
figure.savefig("joint-constellation.png", dpi=120, bbox_inches="tight")
