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


def grid(fft_size: int) -> dict[str, int]:
    """The default grid, scaled."""
    return {"fft_size": fft_size, "prefix": fft_size // 4, "carriers": 13 * fft_size // 16}


def on_grid(fft_size: int, count: int) -> Tensor:
    """About ``count`` samples from ``typical`` radios at 15 dB, on subcarriers 78 kHz apart."""
    generator, layout = torch.Generator().manual_seed(1), nt.air_layout(**grid(fft_size))
    shape = count // layout.length, 4, 60
    payload = torch.randint(256, shape, dtype=torch.uint8, generator=generator)
    link = nt.waveform_link(
        nt.transmit(payload, SCHEME, layout=layout),
        15,
        generator=generator,
        channel="multipath",
        impairments="typical",
        sample_rate=5e6 * fft_size / 64,
        gap=0,
        layout=layout,
    )
    return link.samples.transpose(0, 1).flatten(1)


def write_recording(path: Path, samples: Tensor, copies: int) -> Path:
    path.write_bytes(samples.T.contiguous().numpy().tobytes() * copies)
    return path


def decode_recording(path: Path, receiver: str = "ncma", fft_size: int = 64) -> None:
    changes = "".join(f",{key}={value}" for key, value in grid(fft_size).items())
    with contextlib.redirect_stdout(output := io.StringIO()), contextlib.redirect_stderr(output):
        decode(
            [path],
            receiver=receiver,
            scheme=SCHEME.name,
            format="cf32_le",
            channels=2,
            layout="air" + changes,
            sample_rate=5e6 * fft_size / 64,
            json=True,
        )
    assert '"sha256"' in output.getvalue(), "nothing was decoded"
    assert "repeated buffer" not in output.getvalue(), "the copies were not taken for a loop"
