"""Take a capture from file to result. A simulated radio takes the place of a USRP."""

from ncma_torch.experiments import capture, decode, evaluate
from ncma_torch.hw import open_recording

SECONDS = 0.4

# This writes take.sigmf-data and take.sigmf-meta. With a capture of your own, start below it.
capture("take", radio="simulated", seed=0, seconds=SECONDS, overwrite=True)

# A recording is read in pieces, so it may be larger than memory.
recording = open_recording("take.sigmf-meta")
print(recording.samples, "samples at", recording.sample_rate, "Hz")

# First, what is in it? decode finds the slots, and draws what to check when little decodes.
found = decode(recording, figure="take.png", overwrite=True)
print(found)

# The signal is too clean to tell receivers apart, so add noise at -2 to 4 dB below it.
# All receivers meet the same slots and the same noise. The numbers go to compared.json and .csv.
result = evaluate(
    recording,
    receiver=["sic", "mmse-sic", "ncma", "iterative"],
    snr="-2:4:1",
    seed=1,
    output="compared",
    overwrite=True,
)
print(result.to_frame().pivot(index="snr_db.0", columns="system", values="throughput.phy"))
result.plot(stage="phy").savefig("capture.png", dpi=90)
