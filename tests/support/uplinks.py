"""The uplinks on which the GPU's jobs are counted and checked."""

import ncma_torch as nt
from ncma_torch.experiments.workloads.jobs import Uplink

UPLINKS = {
    "usual": Uplink(),
    "moving": Uplink(channel="multipath,doppler_hz=300"),
    "fft256": Uplink(layout=nt.air_layout(fft_size=256, prefix=32, carriers=208), sample_rate=20e6),
    "ldpc": Uplink(
        nt.Scheme.named("sr-ncma", code=nt.LdpcCode()), nt.air_layout(64, nt.LdpcCode())
    ),
    "16qam": Uplink(nt.Scheme(["16qam", "16qam"]), snr_db=18),
}
