"""From folders of recordings to the table and the figure of a paper."""

from ncma_torch.experiments import evaluate, synthesize

DAYS = 6
SLOTS = 24
NOISE = "-2:6:2"  # SNR of the added noise, in dB

# A folder for each condition, and a recording for each day. With your own, start below the loop.
conditions = {"standing": "tdl-c,doppler_hz=0", "driving": "tdl-c,doppler_hz=300"}
for number, (name, channel) in enumerate(conditions.items()):
    for day in range(DAYS):
        link = {"channel": channel, "snr": "all=20", "seed": 100 * number + day}
        synthesize([], f"week/{name}/day{day}", slots=SLOTS, overwrite=True, **link)

# All receivers meet the same slots and noise, so their differences from the baseline are paired.
rivals = {"receiver": "mmse-sic,ncma,iterative", "baseline": "ncma", "at_throughput": 3}
result = evaluate("week", group_by="folder", snr=NOISE, output="paper", overwrite=True, **rivals)

# Each recording is one sample for the intervals, since its slots may be alike.
rows = ["group", "snr_db.0"]
table = result.pooled().pivot(index=rows, columns="system", values="throughput.phy")
paired = result.compare("iterative", "ncma").set_index(rows)
table = table.join(paired[["difference", "low", "high", "rests_on"]])
print(table.to_string(float_format="%.2f"))
print(result.gain("iterative", "ncma", throughput=3)[["group", "gain_db", "low", "high"]].round(2))
result.plot().savefig("paper_table.png", dpi=90)  # Or .pdf. All numbers are in paper.pooled.csv.
