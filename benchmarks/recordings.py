"""SR-NCMA at two antennas and 4 dB, with slots back to back, and ``ncma decode`` on it."""

import contextlib
import io
from pathlib import Path

import torch
from torch import Tensor

import ncma_torch as nt
from ncma_torch.cli.decode import decode

SCHEME = nt.Scheme.named("sr-ncma")


def collisions(slots: int) -> Tensor:
    """Samples ``[antennas, samples]``."""
    generator = torch.Generator().manual_seed(1)
    payload = torch.randint(256, (slots, 4, 60), dtype=torch.uint8, generator=generator)
    sent = nt.transmit(payload, SCHEME)
    link = nt.waveform_link(sent, 4, generator=generator, channel="multipath", gap=0)
    return link.samples.transpose(0, 1).flatten(1)


def write_recording(path: Path, samples: Tensor, copies: int) -> Path:
    path.write_bytes(samples.T.contiguous().numpy().tobytes() * copies)
    return path


def decode_recording(path: Path, receiver: str = "ncma") -> None:
    with contextlib.redirect_stdout(output := io.StringIO()):
        decode(
            [path],
            receiver=receiver,
            scheme=SCHEME.name,
            format="cf32_le",
            channels=2,
            sample_rate=5e6,
            json=True,
        )
    assert '"sha256"' in output.getvalue(), "nothing was decoded"
