"""Peak memory of one Viterbi call, beyond its input and output. Linux only."""

import os
import re
import subprocess
import sys
from pathlib import Path

from ncma_torch.coding.viterbi import viterbi_decode
from ncma_torch.experiments.workloads.decoders import FRAME_BITS, noisy_frames


def working_memory(decoder: str, frames: int) -> float:
    """In MB, measured in a new process whose allocator gives back what is freed."""
    environment = os.environ | {"MALLOC_MMAP_THRESHOLD_": "16384", "OMP_NUM_THREADS": "1"}
    command = [sys.executable, __file__, decoder, str(frames)]
    return float(subprocess.check_output(command, env=environment))


def _status(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _measure(decoder: str, frames: int) -> float:
    decode = viterbi_decode
    if decoder == "Sionna":
        from peer_calls import sionna_viterbi

        decode = sionna_viterbi()
    llr = noisy_frames(frames, FRAME_BITS)[1]
    decode(llr[:2])
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = _status("VmRSS")
    bits = decode(llr)
    return max(0, _status("VmHWM") - before - bits.nbytes) / 1e6


if __name__ == "__main__":
    print(_measure(sys.argv[1], int(sys.argv[2])))
