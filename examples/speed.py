"""Throughput against the users' speed, on a standard channel."""

import matplotlib.pyplot as plt
import pandas

from ncma_torch.experiments import simulate

SLOTS = 300
SPEEDS = 0, 50, 120, 250, 500  # km/h
CARRIER_HZ = 2.585e9

receivers = ["ncma", "iterative", "learned-iterative", "perfect"]
link = {"link": "waveform", "impairments": "typical", "snr": "all=3", "slots": SLOTS, "seed": 1}

# The greatest Doppler shift is the carrier frequency times the speed, over the speed of light.
frames = {}
for speed in SPEEDS:
    channel = f"tdl-c,delay_spread_ns=300,doppler_hz={CARRIER_HZ * speed / 3.6 / 3e8:.0f}"
    frames[speed] = simulate(receiver=receivers, channel=channel, **link).to_frame()
table = pandas.concat(frames, names=["speed"]).reset_index("speed")

# No receiver is told the speed. The result says which Doppler shift the front end found.
print(table[["speed", "system", "throughput.phy", "users.A.doppler_hz"]].to_string(index=False))

figure, panel = plt.subplots(figsize=(6, 4.2), layout="constrained")
for system, rows in table.groupby("system", sort=False):
    rate = rows["throughput.phy"]
    bars = rate - rows["interval.phy.low"], rows["interval.phy.high"] - rate
    name = "perfect: given the true channel" if system == "perfect" else system
    panel.errorbar(rows["speed"], rate, bars, marker="o", label=name)
panel.set(xlabel="Speed of every user (km/h)", ylabel="Packets per slot")
panel.set_title("SR-NCMA on TDL-C, 300 ns, at 3 dB")
panel.grid(alpha=0.3)
panel.legend()
figure.savefig("speed.png", dpi=90)
