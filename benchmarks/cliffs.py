"""What a payload bit costs in many cases, over VOLK's time for a bit, so that a cliff shows.

`multipath` and `typical` radios, on one thread. The front end's time is for a sample and antenna,
over that of the first case.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import sionna_link
import torch
from peer_calls import volk_unit
from recordings import grid
from targets import report
from timing import best_times

import ncma_torch as nt
from ncma_torch.cli.process import keep_freed_memory
from ncma_torch.experiments.workloads.decoders import PACKET_BITS

_VALUES = 1_200_000  # Samples of all antennas in a batch.
_TWELVE = "16qam,16qam,split-qpsk,split-qpsk"


@dataclass(frozen=True)
class Case:
    users: str = "sr-ncma"
    snr_db: float = 4
    code: str = "conv"
    rate: str | None = None
    packet_bytes: int = 64
    antennas: int = 2
    fft_size: int = 64
    doppler_hz: float = 0
    targets: dict[str, float] = field(default_factory=dict)
    peer: Callable[[], tuple[Callable[[], object], int]] | None = None  # A call, and its bits.

    def __str__(self) -> str:
        parts = [self.users, f"{self.code} {self.rate or ''}".strip(), f"{self.packet_bytes} B"]
        parts += [f"{self.antennas} ant.", f"{self.snr_db:g} dB"]
        parts += [f"FFT {self.fft_size}"] * (self.fft_size != 64)
        return ", ".join(parts + [f"{self.doppler_hz:g} Hz"] * bool(self.doppler_hz))

    def scheme(self) -> nt.Scheme:
        kind = nt.LdpcCode if self.code == "ldpc" else nt.ConvolutionalCode
        code = kind(rate=self.rate) if self.rate else kind()
        if "," in self.users:
            return nt.Scheme(self.users.split(","), code=code)
        return nt.Scheme.named(self.users, code=code)

    def finding(self) -> tuple[Callable[[], nt.Slots], int, int]:
        """The front end's call, its samples on all antennas, and the payload bits in them."""
        scheme, generator = self.scheme(), torch.Generator().manual_seed(1)
        users, rate = len(scheme.users), 5e6 * self.fft_size / 64
        layout = nt.air_layout(
            self.packet_bytes, scheme.code, users=max(users, 4), **grid(self.fft_size)
        )
        slots = _VALUES // (self.antennas * layout.length)
        shape = slots, len(scheme.streams), self.packet_bytes - 4
        payload = torch.randint(256, shape, dtype=torch.uint8, generator=generator)
        samples = nt.waveform_link(
            nt.transmit(payload, scheme, layout=layout),
            self.snr_db,
            generator=generator,
            channel=nt.Fading("multipath", doppler_hz=self.doppler_hz, sample_rate=rate),
            antennas=self.antennas,
            impairments="typical",
            sample_rate=rate,
            layout=layout,
        ).samples
        return partial(nt.find_slots, samples, layout, users), samples.numel(), 8 * payload.numel()


CASES = [
    Case(),
    Case(snr_db=0),
    Case(snr_db=15),
    Case(rate="3/4", snr_db=8),
    Case(code="ldpc", snr_db=2, targets={"ncma": 12, "iterative": 15}, peer=sionna_link.with_ldpc),
    Case(code="ldpc", rate="3/4", snr_db=6),
    Case(code="ldpc", packet_bytes=1500, snr_db=4),
    Case(packet_bytes=16),
    Case(packet_bytes=1500, snr_db=6, targets={"front end": 1.3}),
    Case(antennas=1, snr_db=12),
    Case(antennas=8, snr_db=-2),
    Case(fft_size=256),
    Case(fft_size=1024),
    Case(doppler_hz=300),
    Case("dr-ncma", 6),
    Case("bpsk,bpsk"),
    Case(",".join(["bpsk"] * 6), antennas=4),
    Case("16qam,16qam", 18),
    Case("64qam,split-qpsk", 24),
    Case(
        _TWELVE,
        20,
        antennas=4,
        targets={"ncma": 40, "iterative": 10, "front end": 1.3},
        peer=sionna_link.twelve_streams,
    ),
    Case(_TWELVE, 10, antennas=4),
]


def costs(case: Case) -> dict[str, float]:
    (volk, slots), (tuned, values, _) = volk_unit(), CASES[0].finding()
    (find, samples, bits), scheme = case.finding(), case.scheme()
    seen = find().only_whole().observation
    kinds = nt.NcmaReceiver, nt.IterativeReceiver
    receivers = [partial(kind(scheme, packet_bytes=case.packet_bytes), seen) for kind in kinds]
    unit, usual, front, ncma, iterative = best_times(volk, tuned, find, *receivers, rounds=5)
    bit = unit / (slots * 11 * PACKET_BITS)
    found = {"ncma": ncma / bits / bit, "iterative": iterative / bits / bit}
    found["front end"] = front / samples / (usual / values)
    found["delivered"] = int(receivers[1]().valid.sum()) * 8 * (case.packet_bytes - 4) / bits
    if case.peer:
        call, count = case.peer()
        found["Sionna"] = best_times(call, rounds=2)[0] / count / bit
    return found


def main() -> None:
    torch.set_num_threads(1)
    keep_freed_memory()
    print(f"\n{__doc__}\n  {'':62}{'ncma':>7}{'iterative':>11}{'front end':>11}{'delivered':>11}")
    rows = []
    for case in CASES:
        rows.append(row := costs(case))
        figures = f"{row['ncma']:7.1f}{row['iterative']:11.1f}{row['front end']:11.2f}"
        print(f"  {case!s:62}{figures}{row['delivered']:11.0%}", flush=True)
    for case, row in zip(CASES, rows, strict=True):
        for name, target in case.targets.items():
            peer = (
                "Sionna has no front end" if name == "front end" else f"Sionna {row['Sionna']:,.0f}"
            )
            report(f"{str(case)[:36]}: {name}", row[name], target, True, peer)


if __name__ == "__main__":
    with torch.no_grad():
        main()
