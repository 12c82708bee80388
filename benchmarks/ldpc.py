"""Our LDPC decoder beside Sionna's belief propagation, and beside the convolutional code.

One user sends frames through white noise, on one thread. Both LDPC decoders get the same LLRs.
"""

import argparse
import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from peer_calls import volk_unit
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from targets import report
from timing import best_times
from torch import Tensor

import ncma_torch as nt

K, BATCH, TARGET = 512, 100, 0.01
# Other rates, each with a frame's bits and an Eb/N0 in dB at which some frames fail.
RATES = [("1/3", 512, 0.7), ("3/4", 512, 2.9), ("8/9", 512, 4.4)]
Decoder = Callable[[Tensor], Tensor]


def received(code: nt.Code, ebn0_db: float, frames: int, k: int = K) -> tuple[Tensor, Tensor]:
    generator = torch.Generator().manual_seed(1)
    bits = torch.randint(2, (frames, k), dtype=torch.uint8, generator=generator)
    sent = 1 - 2.0 * code.encode(bits)
    variance = sent.shape[1] / (2 * k * 10 ** (ebn0_db / 10))
    noise = variance**0.5 * torch.randn(sent.shape, generator=generator)
    return bits, 2 * (sent + noise) / variance


def in_batches(decode: Decoder, llr: Tensor) -> Tensor:
    return torch.cat([decode(part) for part in llr.split(BATCH)])


def threshold(
    code: nt.Code, decode: Decoder, levels: tuple[float, ...], frames: int
) -> tuple[float, list[int]]:
    """The Eb/N0 at 1% frame errors, from a line through the logarithms of the rates."""
    errors = []
    for level in levels:
        bits, llr = received(code, level, frames)
        errors.append(int((in_batches(decode, llr) != bits).any(1).sum()))
    if not all(errors):
        raise SystemExit(f"{errors} frame errors are too few; raise --frames")
    slope, offset = np.polyfit(levels, np.log(errors) - math.log(frames), 1)
    return (math.log(TARGET) - offset) / slope, errors


def compare_rate(rate: str, k: int, ebn0_db: float, frames: int) -> None:
    code = nt.LdpcCode(rate=rate)
    peer = LDPC5GDecoder(LDPC5GEncoder(k, code.length(k)), num_iter=code.iterations + code.retries)
    bits, llr = received(code, ebn0_db, frames, k)
    found = code.decode(llr), in_batches(peer, -llr)
    ours, theirs = (int((each != bits).any(1).sum()) for each in found)
    (seconds,) = best_times(partial(in_batches, code.decode, llr), rounds=3)
    print(
        f"Rate {rate}, {k} bits, Eb/N0 {ebn0_db} dB: {ours} of {frames} frames wrong, at "
        f"{frames * k / seconds / 1e6:.3g} Mbit/s; Sionna {theirs}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=4000, help="at each of two levels")
    frames = parser.parse_args().frames
    torch.set_num_threads(1)
    ldpc, conv = nt.LdpcCode(), nt.ConvolutionalCode()
    peer = LDPC5GDecoder(LDPC5GEncoder(K, ldpc.length(K)), num_iter=20)
    rows = [
        ("LdpcCode", ldpc, ldpc.decode, (1.1, 1.4)),
        ("Sionna, 20 iterations", ldpc, lambda llr: peer(-llr), (1.5, 1.8)),
        ("ConvolutionalCode", conv, conv.decode, (3.2, 3.6)),
    ]
    calls, found = [], []
    for name, code, decode, levels in rows:
        level, errors = threshold(code, decode, levels, frames)
        print(f"{name}: 1% frame errors at Eb/N0 {level:.2f} dB; {errors} errors at {levels} dB")
        found.append(level)
        calls.append(partial(in_batches, decode, received(code, level, 2 * BATCH)[1]))
    # Noise alone never stops early.
    noise = received(ldpc, -20, 2 * BATCH)[1]
    times = best_times(*calls, partial(in_batches, ldpc.decode, noise), rounds=3)
    for name, seconds in zip([*(row[0] for row in rows), "LdpcCode on noise"], times, strict=True):
        rate = 2 * BATCH * K / seconds / 1e6
        print(f"{name}: {rate:.3g} Mbit/s, {times[1] / seconds:.0f} times Sionna's speed")
    volk, slots = volk_unit()
    ours, unit = best_times(partial(ldpc.decode, received(ldpc, found[0], 4000)[1]), volk, rounds=9)
    ratio = 4000 / ours / (11 * slots / unit)
    report("LDPC at 1% frame errors: speed over VOLK's Viterbi", ratio, 0.6)
    for rate, k, level in RATES:
        compare_rate(rate, k, level, frames)


if __name__ == "__main__":
    with torch.no_grad():
        main()
