"""Bit and packet error rates: one user against theory, then three users at once."""

import matplotlib.pyplot as plt
import torch

from ncma_torch.experiments import simulate

SLOTS = 3000  # The most for a point. It stops sooner once 200 packets are lost.

stop = {"slots": SLOTS, "errors": 200, "seed": 1}
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.4), layout="constrained")

# Start with what a textbook can check: one BPSK user in white noise. A sweep is start:stop:step.
single = simulate(
    scheme="bpsk", receiver="ncma", channel="awgn", antennas=1, ebn0="all=0:4:1", **stop
)
ebn0_db = torch.linspace(0, 4, 41)
uncoded = torch.erfc(10 ** (ebn0_db / 20)) / 2
left.plot(ebn0_db, uncoded, "k:", label="uncoded BPSK, in theory")
single.plot("ber", ax=left)  # A result draws itself on your axes, with 95% intervals.
left.set_title("One user, white noise")

# Now three users collide at two antennas. Every receiver meets the same channels and noise.
receivers = ["sic", "mmse-sic", "ncma", "iterative"]
crowd = simulate(scheme="sr-ncma", receiver=receivers, channel="multipath", snr="all=0:8:2", **stop)
crowd.plot("per", ax=right)
right.set_title("Three users, multipath")

# The numbers behind the curves are a pandas table.
table = crowd.to_frame().pivot(index="snr_db.0", columns="system", values="per.rate")
print(table)
figure.savefig("error_rates.png", dpi=90)
