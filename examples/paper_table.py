"""From folders of recordings to the table and the figure of a paper."""

from ncma_torch.experiments import evaluate, synthesize

DAYS = 6
SLOTS = 24

# A folder for each condition, and a recording for each day. With your own, start below the loop.
conditions = {"standing": "tdl-c,doppler_hz=0", "driving": "tdl-c,doppler_hz=400"}
for number, (name, channel) in enumerate(conditions.items()):
    for day in range(DAYS):
        link = {"channel": channel, "snr": "all=20", "seed": 100 * number + day}
        synthesize([], f"test/{name}/day{day}", slots=SLOTS, overwrite=True, **link)

# All receivers meet the same slots and noise, so their differences from the baseline are paired.
rivals = {"receiver": "mmse-sic,ncma,iterative", "baseline": "ncma", "at_throughput": 3}
result = evaluate("test", group_by="folder", snr="-2:6:2", output="paper", overwrite=True, **rivals)

# The intervals rest on the recordings of a folder, since slots of one recording may be alike.
table = result.compare("iterative", "ncma")[["group", "snr_db.0", "difference", "low", "high"]]
gains = result.gain("iterative", "ncma", throughput=3)[["group", "gain_db", "low", "high"]]
print(result.pooled().pivot(index=["group", "snr_db.0"], columns="system", values="throughput.phy"))
print(table.round(3), gains.round(2), sep="\n")
result.plot().savefig("paper_table.png", dpi=90)  # Or .pdf. paper.pooled.csv has all the numbers.
